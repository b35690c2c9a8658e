package labcmd

import (
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
)

// IsOutsideLabOf reports whether a lab made the certificates in tlsDir, and this process is on no
// lab's network. The addresses that go with them must not be dialled from here. A copy of a lab
// host's state directory still names the same certificates.
func IsOutsideLabOf(tlsDir string) bool {
	return tlsDir != "" && folder.IsInLab(tlsDir) && !fabric.OnManagementNetwork()
}
