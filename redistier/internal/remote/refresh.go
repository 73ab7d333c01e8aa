package remote

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
)

// refreshScript acts on a refresh key, which says who may refresh one record. Its value has the
// holder, the failures so far, and how many milliseconds it is held. The key lives on for some
// more, so that the failures are remembered. Data that does not fit is replaced.
//
// ARGV: who asks, the next holder, milliseconds to hold, milliseconds to remember, the failures
// or nothing to leave them, and the longest hold that makes sense. It returns the failures, after "!"
// if it replaced data, or nothing if another holds the key.
var refreshScript = newScript(`
local state, ttl = redis.pcall('GET', KEYS[1]), redis.call('PTTL', KEYS[1])
local holder, failures, hold, keep, mark
if type(state) == 'string' then holder, failures, hold, keep = string.match(state, '^LRT1 (%x+) (%d%d?) (%d+) (%d+)$') end
if not holder or ttl == -1 or ttl > tonumber(hold) + tonumber(keep) or tonumber(hold) > tonumber(ARGV[6]) then
	failures, mark = '0', state and '!'
elseif holder ~= ARGV[1] and ttl > tonumber(keep) then
	return ''
end
if ARGV[5] ~= '' then failures = ARGV[5] end
keep = failures == '0' and '0' or ARGV[4]
redis.call('SET', KEYS[1], table.concat({'LRT1', ARGV[2], failures, ARGV[3], keep}, ' '), 'PX', tonumber(ARGV[3]) + tonumber(keep))
return (mark or '') .. failures`)

const (
	// MaxFailures is as far as the failures of a refresh are counted.
	MaxFailures = 99

	// maxRemember bounds how long a refresh key outlives its holder.
	maxRemember = time.Hour
)

// A Claim is a request for the right to refresh the record with some head.
type Claim struct {
	Key, Head string
	Hold      time.Duration // how long no other may refresh it

	// These are set by Claim.
	Held     bool // no other has the right, and the fleet is not backing off
	Current  bool // the entry is still that record, and in the current generation
	Failures int  // in a row; BackOff stores it
}

// refreshName returns the name of the refresh key for c. With the stamp in it, a write resets the back-off.
func (n *Namespace) refreshName(c *Claim) string {
	r, _ := ParseRecord(c.Head)
	return fmt.Sprintf("%s#%016x:%s", n.root, r.stamp, c.Key)
}

func (n *Namespace) refreshCommand(ctx context.Context, c *Claim, holder, next uint64, failures string) redis.Cmder {
	r, _ := ParseRecord(c.Head)
	return refreshScript.call(ctx, n.refreshName(c), strconv.FormatUint(holder, 16), strconv.FormatUint(next, 16),
		max(c.Hold.Milliseconds(), 1), min(r.MaxAge, maxRemember).Milliseconds(), failures, max(r.MaxAge, c.Hold, time.Minute).Milliseconds())
}

// Claim takes or renews claims for a holder, which is a random number, and reads the heads of their
// entries. A claim is never given up, so that a process which is too late finds the new head.
func (n *Namespace) Claim(ctx context.Context, lim Limit, holder uint64, claims []Claim) error {
	cmds := make([]redis.Cmder, 0, 2*len(claims)+1)
	for i := range claims {
		c := &claims[i]
		cmds = append(cmds, n.refreshCommand(ctx, c, holder, holder, ""), swapScript.call(ctx, n.entryName(c.Key), noHead))
	}
	generation, err := n.askGeneration(ctx, lim, cmds...)
	if err != nil {
		return err
	}
	for i := range claims {
		c, reply := &claims[i], textOf(cmds[2*i])
		if reply != "" && reply[0] == '!' {
			reply = reply[1:]
			n.reporter.Fault(fmt.Errorf("redistier: bad data in Redis key %q was replaced", nameOf(cmds[2*i])))
		}
		r, _ := ParseRecord(c.Head)
		c.Held, c.Current = reply != "", textOf(cmds[2*i+1]) == c.Head && r.Generation == generation
		c.Failures, _ = strconv.Atoi(reply)
	}
	return nil
}

// BackOff ends the claims of a holder whose refresh has failed. Nobody may claim each for its Hold.
func (n *Namespace) BackOff(ctx context.Context, lim Limit, holder uint64, claims []Claim) error {
	cmds := make([]redis.Cmder, len(claims))
	for i := range claims {
		cmds[i] = n.refreshCommand(ctx, &claims[i], holder, 0, strconv.Itoa(claims[i].Failures))
	}
	return n.send(ctx, lim, cmds)
}
