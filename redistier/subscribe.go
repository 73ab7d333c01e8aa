package redistier

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

const heartbeat = 500 * time.Millisecond

// subscribe keeps a subscription until Close. It calls settled when the first
// attempt has succeeded or failed, and may call it again.
func (c *Cache[V]) subscribe(settled func()) {
	reported := false // of this outage
	for {
		err := c.listen(func() {
			reported = false
			settled()
		})
		c.trust.revoke()
		settled()
		if !reported && c.life.Err() == nil {
			c.fault(fmt.Errorf("redistier: no subscription to %q: %w", c.root, err))
			reported = true
		}
		if !sleep(c.life, retryInterval) {
			return
		}
	}
}

// listen serves one subscription until it fails or falls silent. At most one
// question is open on it, so an answer always belongs to the time asked.
func (c *Cache[V]) listen(confirmed func()) error {
	ctx, cancel := context.WithCancel(c.life)
	defer cancel()
	events := make(chan event)
	asked, open := time.Now(), true
	go c.receive(ctx, events)

	var sub *redis.PubSub
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			if !open {
				asked, open = time.Now(), true
				go func(sub *redis.PubSub) { _ = sub.Ping(ctx) }(sub) // if it fails, no answer comes
			} else if time.Since(asked) > trustBound {
				return errSilent
			}
		case e := <-events:
			switch reply := e.reply.(type) {
			case *redis.Message:
				c.hear(reply.Payload)
			case *redis.Subscription:
				if sub != nil {
					return errResubscribed
				}
				sub, open = e.sub, false
				c.trust.extend(asked)
				confirmed()
			case *redis.Pong:
				open = false
				c.trust.extend(asked)
			default:
				return e.err
			}
		}
	}
}

var errResubscribed = errors.New("the client moved it to another connection")

// An event is a reply on a subscription, or the error that ended it.
type event struct {
	sub   *redis.PubSub
	reply any
	err   error
}

// receive subscribes, and passes on what arrives until ctx ends. It has a
// goroutine of its own because each method of a PubSub, even Close, can block
// for as long as the client's timeouts allow.
func (s *server) receive(ctx context.Context, events chan<- event) {
	sub := s.client.Subscribe(ctx, s.root)
	context.AfterFunc(ctx, func() { _ = sub.Close() })
	for {
		reply, err := sub.Receive(ctx)
		select {
		case events <- event{sub, reply, err}:
		case <-ctx.Done():
			return
		}
		if err != nil {
			return
		}
	}
}

// hear acts on a message. One that does not parse may have meant any key.
func (c *Cache[V]) hear(data string) {
	m, err := parseMessage(data)
	switch {
	case err != nil:
		c.trust.flush()
		c.fault(fmt.Errorf("redistier: bad message %.40q on %q: %w", data, c.root, err))
		return
	case m.origin == c.origin.Load():
		return
	case m.kind == kindClear:
		c.trust.flush()
	default:
		c.local.Delete(m.key)
	}
	c.invalidations.Add(1)
}
