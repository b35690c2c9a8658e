package pki

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// Files are polled, since that also follows the swapped links and directories
// with which other tools renew certificates.
const pollInterval = time.Second

// Watch keeps a server's identity up to date until stop is called. It loads
// renewed certificates, and the revocation lists that appear beside them or in
// the authority of stateDir. What it cannot use it logs, and keeps what it had.
// The lists in force are kept in stateDir, and apply by the time Watch returns.
func (id *Identity) Watch(stateDir string, log *slog.Logger) (stop func(), err error) {
	if err := id.restoreLists(keptLists(stateDir)); err != nil {
		return nil, err
	}
	id.log.Store(log)
	w := newWatcher(id, stateDir, log)
	w.poll()

	done := make(chan struct{})
	var polling sync.WaitGroup
	polling.Go(func() {
		for tick := time.Tick(pollInterval); ; {
			select {
			case <-done:
				return
			case <-tick:
				w.poll()
			}
		}
	})
	return sync.OnceFunc(func() {
		close(done)
		polling.Wait()
		// A list that has just come into force may not be on disk yet.
		id.revoked.mu.Lock()
		defer id.revoked.mu.Unlock()
		w.report("trouble with a revocation list", id.revoked.file, id.revoked.save())
	}), nil
}

type watcher struct {
	id        *Identity
	log       *slog.Logger
	listFiles []string
	// accepted has the content of each list file that needs no second look.
	accepted map[string][]byte
	// faults has the last error of each path, so that it is logged once.
	faults map[string]string
}

func newWatcher(id *Identity, stateDir string, log *slog.Logger) *watcher {
	return &watcher{
		id: id, log: log, accepted: map[string][]byte{}, faults: map[string]string{},
		listFiles: []string{filepath.Join(id.dir, listFile), filepath.Join(AuthorityDir(stateDir), listFile)},
	}
}

func (w *watcher) poll() {
	w.report("keeping the last good certificates", w.id.dir, w.renew())
	for _, file := range w.listFiles {
		w.report("trouble with a revocation list", file, w.readLists(file))
	}
}

func (w *watcher) report(message, path string, err error) {
	switch {
	case err == nil:
		delete(w.faults, path)
	case err.Error() != w.faults[path]:
		w.faults[path] = err.Error()
		w.log.Warn(message, "path", path, "error", err)
	}
}

// renew takes up the identity's files if they have changed and belong together.
func (w *watcher) renew() error {
	old := w.id.credentials.Load()
	files, err := readIdentityFiles(w.id.dir)
	if err != nil || files.equal(old.files) {
		return err
	}
	c, err := files.parse()
	if err != nil {
		return err
	}
	if c.holder != old.holder {
		return fmt.Errorf("%s is that of %s, and this is %s", CertFile, c.holder, old.holder)
	}
	err = c.verifyOwn()
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		// The error's own text has the time, and so would be logged at each poll.
		return fmt.Errorf("%s: the certificate of %q is valid only from %s to %s", CertFile, invalid.Cert.Subject.CommonName,
			invalid.Cert.NotBefore.Format(time.RFC3339), invalid.Cert.NotAfter.Format(time.RFC3339))
	}
	if err != nil {
		return err
	}
	if err := w.id.CheckRevoked(c.chain...); err != nil {
		return err
	}
	w.id.credentials.Store(c)
	w.log.Info("loaded renewed certificates", "path", w.id.dir, "expires", c.chain[0].NotAfter, "authorities", len(c.authorities))
	return nil
}

func (w *watcher) readLists(file string) error {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if last, ok := w.accepted[file]; err != nil || ok && bytes.Equal(data, last) {
		return err
	}
	if err := w.id.AcceptLists(data); err != nil {
		return err
	}
	w.accepted[file] = data
	return nil
}
