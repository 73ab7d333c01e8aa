package remote

import (
	"context"
	"slices"

	"github.com/redis/go-redis/v9"
)

// A cluster is a client that chooses among nodes: that of a cluster, or one of Sentinel
// that may read from replicas.
type cluster interface {
	MasterForKey(ctx context.Context, key string) (*redis.Client, error)
	ReloadState(ctx context.Context)
}

// ended is a context that keeps a client from asking the network.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// nodeOf returns the address of the primary for a Redis key, as far as the client knows it. That
// is empty for a client that has one server.
func (n *Namespace) nodeOf(name string) string {
	if n.cluster != nil {
		if primary, err := n.cluster.MasterForKey(ended, name); err == nil {
			return primary.Options().Addr
		}
	}
	return ""
}

var onlyNode = []string{""}

func (n *Namespace) nodesOf(cmds []redis.Cmder) (nodes []string) {
	if n.cluster == nil {
		return onlyNode
	}
	for _, cmd := range cmds {
		if cmd.Name() == "pttl" { // a GETEX of its key follows
			continue
		}
		if node := n.nodeOf(nameOf(cmd)); !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// reloadSlots makes a cluster's client look for a promoted replica. By itself, it does
// so only when a dial is refused, or once a minute.
func (n *Namespace) reloadSlots() {
	if n.cluster != nil {
		n.cluster.ReloadState(n.reporter.Life)
	}
}
