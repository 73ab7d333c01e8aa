package redistier

import (
	"context"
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

// exchange sends cmds, and returns the current generation. It asks for that in the
// same round trip, unless the process knows it and would have heard of a Clear.
func (s *server) exchange(ctx context.Context, lim limit, cmds []redis.Cmder) (string, error) {
	if known, _ := s.health.generation.current.Load().Load().(string); known != "" && s.health.subscribed() {
		return known, s.send(ctx, lim, cmds)
	}
	return s.askGeneration(ctx, lim, cmds...)
}

// askGeneration is exchange, but always asks. Redis may have lost the generation key,
// and no message tells of that.
func (s *server) askGeneration(ctx context.Context, lim limit, cmds ...redis.Cmder) (string, error) {
	cell, ask := s.health.generation.current.Load(), s.generationCommand(ctx)
	if err := s.send(ctx, lim, append(cmds, ask)); err != nil {
		return "", err
	}
	cell.Store(ask.Val())
	return ask.Val(), nil
}
