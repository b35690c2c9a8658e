package pki

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// LoadClient reads the identity of a client command, with each revocation list that it
// can find. Home is the user's own state directory, and may be empty.
func LoadClient(dir, home string) (*Identity, error) {
	// Under sudo -u, or as a service, the home may be another's or no folder at all.
	if _, err := os.ReadDir(home); err != nil && !errors.Is(err, fs.ErrNotExist) {
		home = ""
	}
	id, err := LoadWithState(dir, home)
	if err != nil {
		return nil, err
	}
	return id, id.ReadClientLists()
}

// ReadClientLists puts in force the lists in a client's folder, those that it has learned,
// and those of the server in whose state directory the folder lies, as admin/ does.
func (id *Identity) ReadClientLists() error {
	for _, file := range append(id.learnedListFiles(), filepath.Join(id.dir, listFile)) {
		if err := id.takeLists(file); err != nil {
			return err
		}
	}
	// The folder above need not be a state directory, nor be ours to read.
	if dir, err := filepath.EvalSymlinks(id.dir); err == nil {
		_ = id.takeListsOf(filepath.Join(dir, ".."))
	}
	return nil
}

// HandOnLists gives a folder that was just enrolled the lists of a state directory, so that
// it refuses a revoked server before it has talked to any other.
func HandOnLists(stateDir, dir string) error {
	id, err := Load(dir)
	if err != nil {
		return err
	}
	return errors.Join(id.takeListsOf(stateDir), id.LearnLists(nil))
}

func (id *Identity) takeListsOf(stateDir string) error {
	return errors.Join(id.takeLists(keptLists(stateDir)), id.takeLists(filepath.Join(AuthorityDir(stateDir), listFile)))
}

// learnedListFiles are where a client keeps the lists that servers gave it: in its
// folder, and in its home for the user's other folders of that authority.
func (id *Identity) learnedListFiles() []string {
	files := []string{keptLists(id.dir)}
	if id.stateDir != "" {
		leaf := id.Own().Leaf()
		files = append(files, homeLists(id.stateDir, leaf.RawIssuer, leaf.AuthorityKeyId))
	}
	return files
}

// homeListsDir is the folder of a user's home that has a file of lists for each authority.
const homeListsDir = "revoked"

func homeLists(home string, authorityName, keyID []byte) string {
	sum := sha256.Sum256(append(bytes.Clone(authorityName), keyID...))
	return filepath.Join(home, homeListsDir, fmt.Sprintf("%x.crl", sum[:16]))
}

// LearnLists puts in force those of a server's lists that are genuine and newer, and keeps
// them for later commands. It fails only if they can be kept nowhere.
func (id *Identity) LearnLists(data []byte) error {
	if len(data) > 0 {
		_ = id.AcceptLists(data) // A server may be behind, or know other authorities.
	}
	var failures []error
	files := id.learnedListFiles()
	for _, file := range files {
		_ = id.takeLists(file) // Another command may have learned more meanwhile.
		lists := id.Lists()
		if kept, _ := os.ReadFile(file); len(lists) == 0 || bytes.Equal(kept, lists) {
			continue
		}
		err := os.MkdirAll(filepath.Dir(file), 0o700)
		if err == nil {
			err = atomicfile.Write(file, lists, 0o644)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", file, withoutFileName(err)))
		}
	}
	if len(failures) == len(files) {
		return fmt.Errorf("cannot keep the revocation lists: %w", errors.Join(failures...))
	}
	return nil
}

// takeLists puts in force the lists in a file, which need not exist. It passes over
// those that are older, or of an authority that is not trusted.
func (id *Identity) takeLists(file string) error {
	b, err := readBundle(file)
	id.revoked.mu.Lock()
	defer id.revoked.mu.Unlock()
	_ = id.acceptBundle(b)
	return err
}
