package main

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"time"
)

const usersPath = "/v1/users/"

// startAPI serves made-up users at base+usersPath+ID on loopback, until stop is
// called. A reply takes between one and three times delay.
func startAPI(delay time.Duration) (base string, stop func(), err error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", nil, fmt.Errorf("starting the demo API: %w", err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+usersPath+"{id}", func(w http.ResponseWriter, r *http.Request) {
		id, err := strconv.Atoi(r.PathValue("id"))
		if err != nil || id < 0 {
			http.NotFound(w, r)
			return
		}
		select {
		case <-time.After(delay + delay*time.Duration(id%11)/5):
		case <-r.Context().Done():
			return
		}
		w.Header().Set("Content-Type", "application/json")
		// A write fails only if the client has gone.
		_ = json.NewEncoder(w).Encode(madeUpUser(id))
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: fetchTimeout}
	go func() { _ = server.Serve(listener) }() // ends at Close
	return "http://" + listener.Addr().String(), func() { _ = server.Close() }, nil
}

// madeUpUser returns a user whose JSON takes 1 to 8 kB.
func madeUpUser(id int) user {
	login := fmt.Sprint("user", id)
	home := "https://example.com/" + login
	u := user{
		ID: id, Login: login, Email: login + "@example.com",
		Bio:     "Writes servers by day and caches by night. Opinions expire after an hour.",
		Created: time.Date(2020, time.January, 1+id%2000, 9, 30, 0, 0, time.UTC),
		Links:   map[string]string{"self": home, "avatar": home + ".png", "followers": home + "/followers"},
	}
	topics := []string{"go", "cache", "http", "performance", "command-line"}
	for i := range 4 + 4*(id%8) {
		name := fmt.Sprint("project-", i)
		u.Repos = append(u.Repos, repo{
			Name: name, URL: home + "/" + name, Stars: id * i % 997, Topics: topics[i%len(topics):],
			Description: "A small library that does one thing, with examples and benchmarks.",
			Pushed:      u.Created.AddDate(0, i, 0),
		})
	}
	return u
}
