package backup

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// kept are the files and folders of a state directory that a backup has.
var kept = []string{
	statedir.FormatFile, "ca", "tls", "admin", pki.RenewedDir, "revoked.crl", "users.json", pki.AccessFile, "ssh_host_key", "ssh_host_key.pub",
	"commits.jsonl", "commits.jsonl.1", "rollback.journal",
}

func isKept(name string) bool {
	top, _, _ := strings.Cut(name, "/")
	return fs.ValidPath(name) && slices.Contains(kept, top)
}

type file struct {
	name string
	mode fs.FileMode
	data []byte
}

// readFiles follows links, since other tools renew certificates by way of them.
func readFiles(dir string) ([]file, error) {
	if err := checkFiles(dir); err != nil {
		return nil, err
	}
	var files []file
	for _, top := range kept {
		err := fs.WalkDir(os.DirFS(dir), top, func(name string, _ fs.DirEntry, err error) error {
			if err == nil && !strings.HasPrefix(path.Base(name), ".") { // Those are being written.
				files, err = appendFile(files, dir, name)
			}
			if errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			return err
		})
		if err != nil {
			return nil, fmt.Errorf("state directory %s: %w", dir, err)
		}
	}
	return files, nil
}

func appendFile(files []file, dir, name string) ([]file, error) {
	info, err := os.Stat(filepath.Join(dir, name))
	if err != nil || !info.Mode().IsRegular() {
		return files, err
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		return files, err
	}
	return append(files, file{name, info.Mode().Perm(), data}), nil
}

// checkFiles keeps damage from passing for a good backup.
func checkFiles(dir string) error {
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("state directory: %w", err)
	}
	err := pki.CheckAccess(dir)
	if _, absent := os.Stat(pki.AuthorityDir(dir)); err == nil && absent == nil {
		_, err = pki.LoadAuthority(pki.AuthorityDir(dir))
	}
	if _, absent := os.Stat(pki.OwnDir(dir)); err == nil && absent == nil {
		_, err = pki.Load(pki.OwnDir(dir))
	}
	return err
}

func (m *manifest) addFile(w *zip.Writer, f file) error {
	sum, err := m.add(w, filesDir+f.name, func(to io.Writer) error {
		_, err := to.Write(f.data)
		return err
	})
	m.Files = append(m.Files, fileEntry{f.name, f.mode, sum})
	return err
}

func (a *archive) restoreFiles(dir string) error {
	for _, f := range a.Files {
		name := filepath.Join(dir, f.Name)
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			return err
		}
		err := atomicfile.Fill(name, f.Mode.Perm(), func(to *os.File) error {
			return a.read(filesDir+f.Name, f.SHA256, func(from io.Reader) error {
				_, err := io.Copy(to, from)
				return err
			})
		})
		if err != nil {
			return err
		}
	}
	return nil
}
