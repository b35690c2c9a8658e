// Package clientctx remembers which server the client commands talk to when
// they are given none. The lab saves its controller here.
package clientctx

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// ErrNone is what Load returns when no context is saved.
var ErrNone = errors.New("no server to talk to: start a lab with `pathpulse lab up --detach`, or name one with --server ADDR")

// Context says where a controller or an agent is, and how to log in to it.
type Context struct {
	// Server is HOST:PORT, several of those with commas between, or unix:PATH.
	Server string `json:"server"`
	// TLSDir holds the client's identity.
	TLSDir   string `json:"tls-dir,omitzero"`
	Insecure bool   `json:"insecure,omitzero"`
}

// format is the version of the file. One that someone wrote without any has the first.
const format = 1

type stored struct {
	Format int `json:"format"`
	Context
}

// Home returns the absolute path of $PATHPULSE_HOME, or else of pathpulse's XDG
// state folder. It need not exist.
func Home() (string, error) {
	if dir := os.Getenv("PATHPULSE_HOME"); dir != "" {
		return filepath.Abs(dir)
	}
	// The XDG specification has a relative path ignored.
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "pathpulse"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w: set PATHPULSE_HOME to a folder for pathpulse's state", err)
	}
	return filepath.Abs(filepath.Join(home, ".local", "state", "pathpulse"))
}

func file() (string, error) {
	home, err := Home()
	return filepath.Join(home, "context.json"), err
}

// Save makes c the saved context. It does not replace a file that Load refuses.
func Save(c Context) error {
	name, err := file()
	if err != nil {
		return err
	}
	if _, err := Load(); err != nil && !errors.Is(err, ErrNone) {
		return err
	}
	if c.TLSDir != "" {
		if c.TLSDir, err = filepath.Abs(c.TLSDir); err != nil {
			return err
		}
	}
	data, err := json.MarshalIndent(stored{format, c}, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(name, append(data, '\n'), 0o600)
}

// Load returns the saved context, or ErrNone.
func Load() (Context, error) {
	name, err := file()
	if err != nil {
		return Context{}, err
	}
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return Context{}, ErrNone
	}
	if err != nil {
		return Context{}, err
	}
	var c stored
	if err := json.Unmarshal(data, &c); c.Format > format {
		return Context{}, fmt.Errorf("%w, remove it, or use --server ADDR", formatfile.Newer(name, c.Format, format))
	} else if err != nil {
		return Context{}, fmt.Errorf("%s is damaged (%w): remove it, or use --server ADDR", name, err)
	}
	if c.Server == "" {
		return Context{}, fmt.Errorf("%s names no server: remove it, or use --server ADDR", name)
	}
	return c.Context, nil
}

// Remove forgets the saved context, if there is one.
func Remove() error {
	name, err := file()
	if err != nil {
		return err
	}
	if err := os.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
