package snapshot

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/lrumap/lrumap/internal/inuse"
)

// A Saver writes the files of one map. The zero value is ready to use.
type Saver struct {
	mu      sync.Mutex
	running []*save // in the order in which they began
}

type save struct {
	path     string
	outdated bool // a later save has reached path
}

// ReplaceFile makes the file at path hold what write writes, with mode 0600, or
// else leaves it as it was. It follows a symbolic link. Of calls that overlap,
// the one that began last wins.
func (s *Saver) ReplaceFile(path string, write func(io.Writer) error) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	this := s.begin(path)
	defer s.end(this)
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, ".lrumap-*.tmp")
	if err != nil {
		return err
	}
	defer func() { // both fail harmlessly after the rename
		_ = temp.Close()
		_ = os.Remove(temp.Name())
	}()
	if err := write(temp); err != nil {
		return err
	}
	if err := errors.Join(temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := s.rename(temp.Name(), this); err != nil {
		return err
	}
	syncDir(dir)
	return nil
}

func (s *Saver) begin(path string) *save {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = append(s.running, &save{path: path})
	return s.running[len(s.running)-1]
}

func (s *Saver) end(this *save) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = slices.DeleteFunc(s.running, func(other *save) bool { return other == this })
}

func (s *Saver) rename(temp string, this *save) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if this.outdated {
		return nil
	}
	if err := inuse.Rename(temp, this.path); err != nil {
		return err
	}
	for _, earlier := range s.running[:slices.Index(s.running, this)] {
		earlier.outdated = earlier.outdated || earlier.path == this.path
	}
	return nil
}

// resolve follows symbolic links, also to a file that does not exist yet.
func resolve(path string) (string, error) {
	for range 40 {
		dir, name := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(cmp.Or(dir, "."))
		if err != nil {
			return "", err
		}
		target, err := os.Readlink(filepath.Join(dir, name))
		if err != nil { // it is no link
			return filepath.Abs(filepath.Join(dir, name))
		}
		if path = target; !filepath.IsAbs(target) {
			path = dir + string(filepath.Separator) + target
		}
	}
	return "", errors.New("too many symbolic links")
}

// syncDir makes a rename survive a power cut, if the folder can be synced. Those of Windows
// and of some network mounts cannot, nor can one without read permission.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
}
