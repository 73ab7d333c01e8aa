package remote

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// Each script touches one key, so it needs no hash tag. Each reads with pcall, so
// that a key of another type is bad data to replace, not an error for good. Each
// publishes first: a script that fails is not undone, and a message without a
// change is harmless. And each may run twice, as go-redis sends a command again
// when its reply is lost.
var (
	// ARGV: expected head, record, milliseconds, channel, message.
	swapScript = newScript(fmt.Sprintf(`
local head = redis.pcall('GETRANGE', KEYS[1], 0, %[1]d - 1)
if type(head) ~= 'string' then head = '' end
if head ~= ARGV[1] then return head end
if ARGV[5] ~= '' then redis.call('PUBLISH', ARGV[4], ARGV[5]) end
if ARGV[2] == '' then
	redis.call('DEL', KEYS[1])
else
	redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
return string.sub(ARGV[2], 1, %[1]d)`, headLen))

	// ARGV: channel, message. Without them it does nothing.
	removeScript = newScript(`
if not ARGV[1] then return '' end
redis.call('PUBLISH', ARGV[1], ARGV[2])
redis.call('DEL', KEYS[1])
return ''`)

	// ARGV: a random number. With the time added, a second run after a Clear
	// does not bring back the generation that the first one made. A server that is
	// full has no generation, which is no error for a read.
	generationScript = newScript(fmt.Sprintf(`
local generation = redis.pcall('GET', KEYS[1])
if type(generation) ~= 'string' or #generation ~= %[1]d then
	generation = string.sub(redis.sha1hex(ARGV[1] .. table.concat(redis.call('TIME'))), 1, %[1]d)
	if redis.pcall('SET', KEYS[1], generation).err then return '' end
end
return generation`, generationLen))

	// ARGV: channel, message. GETEX makes it fail where a write would, and keeps the
	// generation key from being evicted as unused.
	heartbeatScript = newScript(`
redis.call('GETEX', KEYS[1])
if ARGV[1] == '' then return '' end
return tostring(redis.call('PUBLISH', ARGV[1], ARGV[2]))`)

	// ARGV: an offset. It is a script so that it goes to the primary.
	sizeScript = newScript(`return redis.call('GETRANGE', KEYS[1], ARGV[1], ARGV[1])`)
)

// noHead is the head of no record, so a swap that expects it only reads the head.
const noHead = "-"

// A script is Lua that acts on one Redis key, and returns a string.
type script struct{ text, hash string }

var scriptsByHash = map[string]script{}

func newScript(text string) script {
	s := script{text, redis.NewScript(text).Hash()}
	scriptsByHash[s.hash] = s
	return s
}

// call returns a command that runs s by its hash. See resendUnknownScripts.
func (s script) call(ctx context.Context, name string, args ...any) *redis.StringCmd {
	return redis.NewStringCmd(ctx, slices.Concat([]any{"evalsha", s.hash, 1, name}, args)...)
}

// eval returns a command that has the text of s.
func (s script) eval(ctx context.Context, name string, args ...any) *redis.StringCmd {
	return redis.NewStringCmd(ctx, slices.Concat([]any{"eval", s.text, 1, name}, args)...)
}

// resendUnknownScripts sends the text of those scripts in cmds that a server did not
// know, as after a restart. Their replies take the place of the errors.
func resendUnknownScripts(ctx context.Context, cmds []redis.Cmder, send func([]redis.Cmder) error) error {
	var unknown, again []redis.Cmder
	for _, cmd := range cmds {
		if args := cmd.Args(); hasFailed(cmd) && cmd.Name() == "evalsha" && redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
			unknown = append(unknown, cmd)
			again = append(again, scriptsByHash[args[1].(string)].eval(ctx, nameOf(cmd), args[4:]...))
		}
	}
	if again == nil {
		return nil
	}
	if err := send(again); err != nil {
		return err
	}
	for i, cmd := range again {
		unknown[i].(*redis.StringCmd).SetVal(textOf(cmd))
		unknown[i].SetErr(cmd.Err())
	}
	return nil
}

// nameOf returns the Redis key of a command.
func nameOf(cmd redis.Cmder) string {
	if args := cmd.Args(); len(args) > 2 { // a script
		return args[3].(string)
	}
	return cmd.Args()[1].(string)
}

// textOf returns the reply to a script or to GETEX.
func textOf(cmd redis.Cmder) string { return cmd.(*redis.StringCmd).Val() }

// entryName returns the Redis key for a key of the cache, and keyOf does the reverse.
func (n *Namespace) entryName(key string) string { return n.root + ":" + key }
func (n *Namespace) keyOf(name string) string    { return name[len(n.root)+1:] }

// noExpiry is what go-redis makes of the answer to PTTL for a key that does not expire.
const noExpiry time.Duration = -1

// readCommands returns an entry's time to live, and then the entry. A script would be
// slower, and copy the value. GETEX without options is GET, but counts as a write, so
// no client takes its answer from a replica or from a cache of its own.
func (n *Namespace) readCommands(ctx context.Context, key string) (ttl, data redis.Cmder) {
	var name any = n.entryName(key)
	return redis.NewDurationCmd(ctx, time.Millisecond, "pttl", name), redis.NewStringCmd(ctx, "getex", name)
}

// generationCommand returns the namespace's generation, which it makes if there is none.
func (n *Namespace) generationCommand(ctx context.Context) *redis.StringCmd {
	return generationScript.call(ctx, n.root, rand.Uint64())
}
