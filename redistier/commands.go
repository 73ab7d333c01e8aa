package redistier

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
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
	swapScript = redis.NewScript(fmt.Sprintf(`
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

	// ARGV: channel, message.
	removeScript = redis.NewScript(`
redis.call('PUBLISH', ARGV[1], ARGV[2])
redis.call('DEL', KEYS[1])
return ''`)

	// ARGV: a random number. With the time added, a second run after a Clear
	// does not bring back the generation that the first one made.
	generationScript = redis.NewScript(fmt.Sprintf(`
local generation = redis.pcall('GET', KEYS[1])
if type(generation) ~= 'string' or #generation ~= %[1]d then
	generation = string.sub(redis.sha1hex(ARGV[1] .. table.concat(redis.call('TIME'))), 1, %[1]d)
	redis.call('SET', KEYS[1], generation)
end
return generation`, generationLen))
)

// What go-redis makes of the answers to PTTL that are not times.
const noExpiry, noEntry time.Duration = -1, -2

func (s *server) entryName(key string) string { return s.root + ":" + key }

// A reading is an entry as Redis returned it.
type reading struct {
	exists bool
	data   string        // empty if it is no string
	ttl    time.Duration // taken just before, so perhaps of the entry that it replaced
}

// read returns the Redis key called name. A script would be slower, and copy
// the value. GETEX without options is GET, but counts as a write, so no client
// takes its answer from a replica or from a cache of its own.
func (s *server) read(ctx context.Context, name string) (reading, error) {
	pipe := s.client.Pipeline()
	ttl, data := pipe.PTTL(ctx, name), pipe.GetEx(ctx, name, -1)
	_, err := pipe.Exec(ctx)
	switch {
	case err == nil || redis.HasErrorPrefix(err, "WRONGTYPE"):
		return reading{true, data.Val(), ttl.Val()}, nil
	case errors.Is(err, redis.Nil):
		return reading{}, nil
	}
	return reading{}, err
}

// run runs script on the Redis key called name, and returns its reply.
func (s caller) run(ctx context.Context, script *redis.Script, name string, args ...any) (string, error) {
	return call(ctx, s, name, func(ctx context.Context, name string) (string, error) {
		return script.Run(ctx, s.client, []string{name}, args...).Text()
	})
}

// swap replaces the entry for key with r and publishes announcement, if there is
// one, provided that its head is old. The zero record deletes it. swap returns
// the head as it then is, and whether that is r's.
func (s caller) swap(ctx context.Context, key, old string, r record, announcement string) (head string, swapped bool, err error) {
	data := ""
	if r.kind != 0 {
		data = r.encode()
	}
	head, err = s.run(ctx, swapScript, s.entryName(key), old, data, r.maxAge.Milliseconds(), s.root, announcement)
	return head, err == nil && head == headOf(data), err
}

// remove deletes the Redis key called name, and publishes announcement.
func (s caller) remove(ctx context.Context, name, announcement string) error {
	_, err := s.run(ctx, removeScript, name, s.root, announcement)
	return err
}

// generation returns the namespace's generation, which it makes if there is none.
func (s caller) generation(ctx context.Context) (string, error) {
	return s.run(ctx, generationScript, s.root, rand.Uint64())
}
