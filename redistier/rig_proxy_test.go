package redistier_test

import (
	"bytes"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A proxy passes traffic to a server. It can delay that traffic, or drop it without a word.
type proxy struct {
	addr                            string
	dropCommands, dropSubscriptions atomic.Bool

	roundTrip      atomic.Int64 // a time.Duration
	bytesPerSecond atomic.Int64 // of each connection in each direction, or 0
	downloaded     atomic.Int64 // bytes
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
	server, err := net.Dial("tcp", addr)
	if err != nil {
		_ = client.Close()
		return
	}
	var drop atomic.Pointer[atomic.Bool] // nil during the handshake
	passes := func(b []byte) bool {
		if bytes.Contains(b, []byte("subscribe")) {
			drop.Store(&p.dropSubscriptions)
		} else if bytes.Contains(b, []byte("lrumap:")) {
			drop.CompareAndSwap(nil, &p.dropCommands)
		}
		d := drop.Load()
		return d == nil || !d.Load()
	}
	go p.relay(client, server, passes, &p.downloaded)
	p.relay(server, client, passes, new(atomic.Int64))
}

func (p *proxy) relay(to, from net.Conn, passes func([]byte) bool, count *atomic.Int64) {
	type packet struct {
		data    []byte
		arrives time.Time
	}
	packets := make(chan packet, 1024)
	defer close(packets)
	go func() {
		defer func() { _ = to.Close() }()
		for packet := range packets {
			<-time.After(time.Until(packet.arrives))
			n, _ := to.Write(packet.data)
			count.Add(int64(n))
		}
	}()
	var free time.Time // when the link has sent all that it was given
	for buf := make([]byte, 64<<10); ; {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		if now := time.Now(); free.Before(now) {
			free = now
		}
		if rate := p.bytesPerSecond.Load(); rate > 0 {
			free = free.Add(time.Duration(int64(n) * int64(time.Second) / rate))
		}
		if passes(buf[:n]) {
			packets <- packet{bytes.Clone(buf[:n]), free.Add(time.Duration(p.roundTrip.Load() / 2))}
		}
	}
}

// behindProxy returns f's namespace as seen through a new proxy to addr.
func (f *fleet) behindProxy(addr string) (*fleet, *proxy) {
	p := startProxy(f, addr)
	return fleetAt(f, p.addr).in(f, f.namespace), p
}
