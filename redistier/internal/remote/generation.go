package remote

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/redis/go-redis/v9"
)

// generations is what a process remembers of its namespace's generations.
type generations struct {
	// The current one is a string in a cell. A flush makes a new cell, so that a reply
	// which is on its way lands in the old one.
	current atomic.Pointer[atomic.Value]

	// The earlier one is a string too. It has ended if the current one differs.
	earlier atomic.Value
}

func (g *generations) forget() {
	if cell := g.current.Swap(new(atomic.Value)); cell != nil && cell.Load() != nil {
		g.earlier.Store(cell.Load())
	}
}

// mayBeCurrent reports whether a generation that is not the known one may have come after it.
func (g *generations) mayBeCurrent(generation string) bool {
	return generation != NoGeneration && g.earlier.Load() != generation
}

func (g *generations) ended(generation string) { g.earlier.Store(strings.Clone(generation)) } // it is part of a record

// exchange sends cmds, and returns the current generation. It asks for that in the
// same round trip, unless the process knows it and would have heard of a Clear.
func (n *Namespace) exchange(ctx context.Context, lim Limit, cmds []redis.Cmder) (string, error) {
	if known, _ := n.health.generation.current.Load().Load().(string); known != "" && n.health.Subscribed() {
		return known, n.send(ctx, lim, cmds)
	}
	return n.askGeneration(ctx, lim, cmds...)
}

// askGeneration is exchange, but always asks.
func (n *Namespace) askGeneration(ctx context.Context, lim Limit, cmds ...redis.Cmder) (string, error) {
	cell, ask := n.health.generation.current.Load(), n.generationCommand(ctx)
	if err := n.send(ctx, lim, append(cmds, ask)); err != nil {
		return "", err
	}
	cell.Store(ask.Val())
	return ask.Val(), nil
}
