package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// checkCertificate returns the identity only if it is fit to dial with.
func (d Daemon) checkCertificate(user string) (*pki.Identity, Finding) {
	const check = "certificate"
	if d.Insecure {
		return nil, warning(check, "TLS is off, so anyone on this machine may do everything", "outside a test, remove insecure from the settings")
	}
	name, dir := d.Name, d.TLSDir
	if d.Role == pki.Controller {
		name = "controller"
	}
	enrol := fmt.Sprintf("on the controller run `pathpulse enrol %s %s --state-dir DIR --out NEW`, and copy NEW's files to ", d.Role, name)
	if dir == "" {
		dir = filepath.Join(d.StateDir, "tls")
		if _, err := os.Lstat(filepath.Join(dir, pki.CertFile)); errors.Is(err, fs.ErrNotExist) && d.NATS != "" {
			return nil, failed(check, "there is none, and the NATS server would not trust one that is made at the first start", enrol+"a folder that tls-dir names")
		} else if errors.Is(err, fs.ErrNotExist) {
			return nil, ok(check, "an authority and certificates will be made at the first start")
		}
	}
	enrol += dir

	id, err := pki.LoadWithState(dir, d.StateDir)
	if errors.Is(err, fs.ErrPermission) {
		return nil, failed(check, fmt.Sprintf("%s cannot read the %v", user, err), fmt.Sprintf("give %s to the daemon's user with chown -R, and run the doctor with sudo", dir))
	} else if err != nil {
		return nil, failed(check, err.Error(), enrol)
	}
	holder := pki.Peer{Role: id.Role(), Name: id.Name()}
	from, until := id.Validity()
	now, day := time.Now(), func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	switch err := id.CheckOwn(d.StateDir); {
	case holder.Role != d.Role:
		return nil, failed(check, fmt.Sprintf("it is that of %s, and needs the role %s", holder, d.Role), enrol)
	case d.Role == pki.Agent && holder.Name != d.Name:
		return nil, failed(check, fmt.Sprintf("it is that of %s, and this agent is named %q", holder, d.Name), "correct the name, or "+enrol)
	case now.Before(from):
		return nil, failed(check, fmt.Sprintf("it is not valid before %s, and this clock says %s", day(from), day(now)), "set the clock here, or where it was enrolled")
	case now.After(until):
		return nil, failed(check, fmt.Sprintf("it expired at %s, and this clock says %s", day(until), day(now)), enrol)
	case err != nil:
		return nil, failed(check, err.Error(), enrol)
	case until.Sub(now) < pki.Notice:
		return id, warning(check, "it expires at "+day(until), enrol)
	}
	return id, ok(check, "that of %s, valid until %s", holder, day(until))
}
