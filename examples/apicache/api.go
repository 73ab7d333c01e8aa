package main

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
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
		_ = json.NewEncoder(w).Encode(struct {
			ID  int    `json:"id"`
			Bio string `json:"bio"`
		}{id, strings.Repeat("Likes caches. ", 80*(1+id%7))}) // 1 to 8 kB
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: fetchTimeout}
	go func() { _ = server.Serve(listener) }() // ends at Close
	return "http://" + listener.Addr().String(), func() { _ = server.Close() }, nil
}
