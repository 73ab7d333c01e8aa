package remote

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	heartbeatEvery   = 500 * time.Millisecond
	resubscribeAfter = 250 * time.Millisecond
	maxUnreceived    = 2 // heartbeats in a row that the server had no receiver for
)

var (
	errMoved = errors.New("the client moved it to another connection")
	errDeaf  = errors.New("it is not on the server that takes the writes")

	errNewPrimary = errors.New("the client has turned to another primary")
)

// subscribe keeps a subscription until Close. It calls started when the first attempt
// has succeeded or failed, and may call it again.
func (n *Namespace) subscribe(started func()) {
	reported := false // of this outage
	for {
		s := &subscription{n: n, channel: fmt.Sprintf("%s:heartbeat:%016x", n.root, rand.Uint64())}
		err := s.listen(func() {
			reported = false
			started()
		})
		n.health.LostSubscription()
		started()
		if errors.Is(err, errNewPrimary) { // no failure: a slot may have moved
			continue
		}
		if !reported && n.reporter.Life.Err() == nil {
			n.reporter.Fault(fmt.Errorf("redistier: no subscription to %q: %w", n.root, err))
			reported = true
		}
		if !Sleep(n.reporter.Life, resubscribeAfter) {
			return
		}
		n.reloadSlots()
	}
}

// A subscription is one connection that listens to the namespace's channel, and to a
// channel of its own for heartbeats. It must be on the primary. A replica passes messages on,
// but loses some in a full resync, and then passes on the heartbeats again.
type subscription struct {
	n          *Namespace
	channel    string
	begun      atomic.Bool  // a heartbeat has been sent
	unreceived atomic.Int32 // heartbeats in a row that the primary had no receiver for
}

// An event is a reply on a subscription, or an error.
type event struct {
	conn  *redis.PubSub
	node  string // as nodeOf has it
	reply any
	err   error
}

// listen acts on each message, and calls alive at each heartbeat, until the
// subscription fails or falls silent.
func (s *subscription) listen(alive func()) error {
	ctx, cancel := context.WithCancel(s.n.reporter.Life)
	defer cancel()
	events := make(chan event)
	go s.receive(ctx, events)

	const confirmed = 2 // replies: one for each channel
	replies, lastHeard := 0, s.n.health.Now()
	var beat func()
	var node string
	heard := func(payload string) {
		if sent, err := strconv.ParseInt(payload, 10, 64); err == nil {
			lastHeard = max(lastHeard, min(time.Duration(sent), s.n.health.Now()))
			s.n.health.HeardHeartbeat(lastHeard)
			alive()
		}
	}
	ticker := time.NewTicker(heartbeatEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.n.recovered:
			if replies == 0 {
				return ErrSilent // it may be waiting for a node that has been replaced
			}
		case <-ticker.C:
			switch {
			case s.n.health.Now()-lastHeard > StaleBound:
				return ErrSilent
			case s.unreceived.Load() >= maxUnreceived:
				return errDeaf
			case beat != nil && node != s.n.nodeOf(s.n.root):
				return errNewPrimary
			case beat != nil:
				go beat()
			}
		case e := <-events:
			switch reply := e.reply.(type) {
			case *redis.Pong:
				heard(reply.Payload)
			case *redis.Message:
				if reply.Channel == s.channel {
					heard(reply.Payload)
				} else {
					s.n.receiveMessage(reply.Payload)
				}
			default: // a channel was confirmed, or an error came
				refused := e.err != nil && answered(e.err) && replies == 1
				if replies++; e.err != nil && !refused {
					return e.err
				}
				if reply, ok := reply.(*redis.Subscription); replies > confirmed || ok && replies == confirmed && reply.Channel != s.channel {
					return errMoved
				}
				if replies == confirmed {
					lastHeard, node = s.n.health.Now(), e.node
					beat = func() { s.beat(ctx, e.conn, !refused) }
					go beat()
				}
			}
		}
	}
}

// receive subscribes, and passes on what arrives until ctx ends. It has a goroutine of
// its own because each method of a PubSub, even Close, can block for as long as the
// client's timeouts allow.
func (s *subscription) receive(ctx context.Context, events chan<- event) {
	pass := func(e event) bool {
		select {
		case events <- e:
			return answered(e.err)
		case <-ctx.Done():
			return false
		}
	}
	client, node := s.n.client, ""
	if s.n.cluster != nil { // by itself, it might choose a replica
		primary, err := s.n.cluster.MasterForKey(ctx, s.n.root)
		if err != nil {
			pass(event{err: err})
			return
		}
		client, node = primary, primary.Options().Addr
	}
	conn := client.Subscribe(ctx, s.n.root)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	for first := true; ; first = false {
		reply, err := conn.Receive(ctx)
		if first && err == nil {
			err = conn.Subscribe(ctx, s.channel) // by itself, since it may be refused
		}
		if err != nil {
			reply = nil
		}
		if !pass(event{conn, node, reply, err}) {
			return
		}
	}
}

// beat publishes a heartbeat as a write publishes its message. If the subscription hears
// it, it has heard every earlier write. An ACL user who may not do that sends PING, which
// shows only that the subscription's own server is alive.
func (s *subscription) beat(ctx context.Context, conn *redis.PubSub, hasChannel bool) {
	sent, channel := strconv.FormatInt(int64(s.n.health.Now()), 10), s.channel
	if !hasChannel {
		channel = ""
		_ = conn.Ping(ctx, sent) // if it fails, no answer comes
	}
	limited, cancel := context.WithTimeout(ctx, StaleBound)
	defer cancel()
	cmd := heartbeatScript.eval(ctx, s.n.root, channel, sent)
	cmds := []redis.Cmder{cmd}
	if !s.begun.Swap(true) { // teach the server the scripts; these change nothing
		root := s.n.root
		cmds = append(cmds, swapScript.eval(ctx, root, noHead), removeScript.eval(ctx, root), generationScript.eval(ctx, root, rand.Uint64()))
	}
	s.n.exec(limited, cmds)
	switch err := cmd.Err(); {
	case err == nil && cmd.Val() == "0":
		if s.n.cluster == nil && s.n.counts.Load() { // while a slot moves, a cluster runs the script on another node
			s.unreceived.Add(1)
		}
	case err == nil && hasChannel:
		s.n.counts.Store(true)
		s.unreceived.Store(0)
	case err != nil && hasChannel && answered(err):
		_ = conn.Ping(ctx, sent)
	}
}
