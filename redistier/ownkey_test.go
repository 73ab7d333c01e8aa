package redistier_test

import (
	"context"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// borrowed returns "user-a" as a string over a buffer, as some servers hand out, and a function
// that reuses the buffer for "user-b".
func borrowed() (key string, reuse func()) {
	buffer := []byte("user-a")
	header := reflect.NewAt(reflect.TypeFor[string](), reflect.ValueOf(&buffer).UnsafePointer()) // a slice starts as a string does
	return header.Elem().String(), func() { buffer[5] = 'b' }
}

func TestALoadHasItsOwnCopyOfItsKey(t *testing.T) {
	for name, load := range map[string]func(context.Context, *node, string) error{
		"GetOrLoad": func(ctx context.Context, n *node, key string) error {
			_, err := n.GetOrLoad(ctx, key, func(_ context.Context, key string) (string, error) { return "of " + key, nil })
			return err
		},
		"GetOrLoadAll": func(ctx context.Context, n *node, key string) error {
			_, err := n.GetOrLoadAll(ctx, []string{key}, func(_ context.Context, keys []string) (map[string]string, error) {
				return map[string]string{keys[0]: "of " + keys[0]}, nil
			})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := fleetAt(t, anyServer(t)).node()
			key, reuse := borrowed()
			ctx, leave := context.WithCancel(t.Context())
			g := n.holdReply()
			go func() { <-g.reached; leave() }()
			require.ErrorIs(t, load(ctx, n, key), context.Canceled)
			reuse()
			close(g.open)
			assert.Equal(t, "of user-a", n.load("user-a", "of a second load"))
			assert.Equal(t, absent, n.get("user-b"))
		})
	}
}

func TestALocalCopyHasItsOwnKey(t *testing.T) {
	for name, keep := range map[string]func(*node, string){
		"Get": func(n *node, key string) { n.get(key) },
		"Set": func(n *node, key string) { n.set(key, "v") },
	} {
		t.Run(name, func(t *testing.T) {
			n := fleetAt(t, anyServer(t)).node()
			n.set("user-a", "v")
			n.DropCopies()
			key, reuse := borrowed()
			keep(n, key)
			reuse()
			assert.Positive(t, n.ExpiresIn("user-a"))
		})
	}
}
