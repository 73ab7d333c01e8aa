module github.com/lrumap/lrumap/httpcache/stacking

go 1.26.0

require (
	github.com/hashicorp/go-retryablehttp v0.7.8
	github.com/lrumap/lrumap v0.0.0
	golang.org/x/oauth2 v0.38.0
)

require (
	github.com/benbjohnson/clock v1.3.5 // indirect
	github.com/hashicorp/go-cleanhttp v0.5.2 // indirect
	golang.org/x/sync v0.22.0 // indirect
)

replace github.com/lrumap/lrumap => ../..
