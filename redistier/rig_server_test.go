package redistier_test

import (
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// childAttr makes a child end with the tests, where the system can.
var childAttr *syscall.SysProcAttr

// spawn starts cmd, and returns a function that kills it, which also runs when
// the test ends.
func spawn(t testing.TB, cmd *exec.Cmd) (kill func()) {
	cmd.SysProcAttr = childAttr
	require.NoError(t, cmd.Start())
	kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(kill)
	return kill
}

var usedPorts sync.Map

// freePort returns a port that is free, and that no other test will be given.
func freePort(t testing.TB) string {
	for {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		require.NoError(t, l.Close())
		port := strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
		if _, used := usedPorts.LoadOrStore(port, true); !used {
			return port
		}
	}
}

// absentServer returns an address that refuses connections. It is one end of a connection,
// so no other test can listen there meanwhile.
func absentServer(t testing.TB) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}).Dial("tcp", l.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn.LocalAddr().String()
}

// A server is a redis-server of a test's own.
type server struct {
	t          testing.TB
	addr, port string
	args       []string
	process    *os.Process
	kill       func()
	admin      redis.UniversalClient
}

func haveServer() bool {
	_, err := exec.LookPath("redis-server")
	return err == nil
}

func startServer(t testing.TB, args ...string) *server {
	if !haveServer() {
		require.NotEqual(t, "true", os.Getenv("CI"), "redis-server is not installed")
		t.Skip("redis-server is not installed")
	}
	s := &server{t: t, port: freePort(t), args: args}
	s.addr = "127.0.0.1:" + s.port
	s.start()
	s.admin = s.fleet().admin
	return s
}

func (s *server) start() {
	args := []string{"--bind", "127.0.0.1", "--port", s.port, "--dir", s.t.TempDir(), "--save", ""}
	cmd := exec.Command("redis-server", slices.Concat(s.args, args)...)
	s.kill = spawn(s.t, cmd)
	s.process = cmd.Process
	eventually(s.t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", s.addr)
		return err == nil && conn.Close() == nil
	})
}

func (s *server) fleet() *fleet { return fleetAt(s.t, s.addr) }

func fleetAt(t testing.TB, addr string) *fleet {
	return newFleet(t, func() redis.UniversalClient { return redis.NewClient(&redis.Options{Addr: addr}) })
}

// anyServer returns the address of a real server, or else of miniredis.
func anyServer(t testing.TB) string {
	if haveServer() {
		return startServer(t).addr
	}
	return startMiniredis(t)
}

func startMiniredis(t testing.TB) string {
	m := miniredis.RunT(t)
	m.ClockTTL(true)
	return m.Addr()
}
