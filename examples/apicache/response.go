package main

import (
	"encoding/json"
	"strings"
	"time"
)

// A response is a user from the demo API, or else a body as it came.
type response struct {
	User *user
	Body []byte
}

type user struct {
	ID      int               `json:"id"`
	Login   string            `json:"login"`
	Email   string            `json:"email"`
	Bio     string            `json:"bio"`
	Created time.Time         `json:"created_at"`
	Links   map[string]string `json:"links"`
	Repos   []repo            `json:"repos"`
}

type repo struct {
	Name        string    `json:"name"`
	Description string    `json:"description"`
	URL         string    `json:"url"`
	Stars       int       `json:"stars"`
	Topics      []string  `json:"topics"`
	Pushed      time.Time `json:"pushed_at"`
}

// decode returns the response for the body at url. Only the demo's URLs are
// relative, so a body from the command line is never taken for a user.
func decode(url string, body []byte) response {
	var u user
	if strings.HasPrefix(url, usersPath) && json.Unmarshal(body, &u) == nil {
		return response{User: &u}
	}
	return response{Body: body}
}
