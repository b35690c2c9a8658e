package pki

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"time"
)

// Files are polled, since that also follows the swapped links and directories
// with which other tools renew certificates.
const pollInterval = time.Second

// adminInterval is how often admin/ is looked at, which no connection of the server uses.
const adminInterval = time.Minute

// Watch keeps a server's identity up to date until stop is called. It loads
// renewed certificates, and the revocation lists that appear beside them or in
// the authority of stateDir. With that authority it renews its own certificate
// and that of admin/, even if they have expired. What it cannot use it logs, and keeps what it had.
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
	// adminChecked is when admin/ was last looked at, and adminFault what came of it.
	adminChecked time.Time
	adminFault   error
	// expired says that the expiry of the identity's certificate has been logged.
	expired bool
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
	w.report("keeping the last good certificates", w.id.dir, w.reload())
	for _, file := range w.listFiles {
		w.report("trouble with a revocation list", file, w.readLists(file))
	}
	if time.Since(w.adminChecked) >= adminInterval {
		w.adminChecked, w.adminFault = time.Now(), w.renewAdmin()
	}
	fault := errors.Join(w.renew(w.id), w.adminFault)
	w.id.renewalFault.Store(&fault)
	w.report("cannot renew a certificate", AuthorityDir(w.id.stateDir), fault)
	w.reportExpiry()
}

func (w *watcher) renewAdmin() error {
	dir := AdminDir(w.id.stateDir)
	if w.id.stateDir == "" || absent(filepath.Join(dir, CertFile)) {
		return nil
	}
	admin, err := LoadWithState(dir, w.id.stateDir)
	if err != nil {
		return nil //nolint:nilerr // Its key may have been taken away for safety. Where it is used, it is renewed.
	}
	return w.renew(admin)
}

// renew does nothing without the authority's key: a controller that has it sends the renewal.
func (w *watcher) renew(holder *Identity) error {
	old := holder.Own().Leaf()
	if !Due(old) || w.id.CheckRevoked(old) != nil {
		return nil //nolint:nilerr // That a revoked certificate runs out is no fault.
	}
	next, err := w.id.renew(old)
	if errors.Is(err, ErrNoAuthority) {
		return nil
	}
	if err == nil {
		err = holder.Install(next)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", holder.holder, err)
	}
	return nil
}

// RenewalFault returns why a server that has its authority's key cannot renew with it.
func (id *Identity) RenewalFault() error {
	if fault := id.renewalFault.Load(); fault != nil {
		return *fault
	}
	return nil
}

func (w *watcher) reportExpiry() {
	err := w.id.CheckExpiry()
	if err != nil && !w.expired {
		w.log.Error("our certificate has expired, so every peer refuses us until its files are replaced", "path", w.id.dir, "error", err)
	}
	w.expired = err != nil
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

// reload takes up the identity's files if they have changed and belong together.
func (w *watcher) reload() error {
	w.id.reloading.Lock()
	defer w.id.reloading.Unlock()
	old := w.id.credentials.Load()
	files, err := readFiles(w.id.dir, w.id.stateDir)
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
	w.id.use(c)
	return nil
}

func (w *watcher) readLists(file string) error {
	data, err := readPEM(file)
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
