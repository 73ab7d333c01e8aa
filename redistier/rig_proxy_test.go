package redistier_test

import (
	"bytes"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// A proxy passes traffic to a server, or drops it without a word.
type proxy struct {
	addr                            string
	dropCommands, dropSubscriptions atomic.Bool
}

func startProxy(t testing.TB, server string) *proxy {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	p := &proxy{addr: l.Addr().String()}
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			go p.serve(client, server)
		}
	}()
	return p
}

func (p *proxy) serve(client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	var drop atomic.Pointer[atomic.Bool] // nil during the handshake
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(writerFunc(func(b []byte) (int, error) {
			if bytes.Contains(b, []byte("subscribe")) {
				drop.Store(&p.dropSubscriptions)
			} else if bytes.Contains(b, []byte("lrumap:")) {
				drop.CompareAndSwap(nil, &p.dropCommands)
			}
			if d := drop.Load(); d != nil && d.Load() {
				return len(b), nil
			}
			return to.Write(b)
		}), from)
		_ = to.Close()
	}
	go relay(client, server)
	relay(server, client)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

// behindProxy returns f's namespace as seen through a new proxy to addr.
func (f *fleet) behindProxy(addr string) (*fleet, *proxy) {
	p := startProxy(f, addr)
	return fleetAt(f, p.addr).in(f, f.namespace), p
}
