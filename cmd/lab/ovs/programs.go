package ovs

import (
	"fmt"
	"os/exec"
	"path/filepath"
)

// Programs are the absolute paths of those that a lab runs.
type Programs struct {
	DBTool, DBServer, Switchd, Vsctl, Ofctl string
}

// FindPrograms looks on PATH, and then where daemons are kept off a user's PATH.
func FindPrograms() (p Programs, err error) {
	for _, program := range []struct {
		name string
		path *string
	}{
		{"ovs-vswitchd", &p.Switchd},
		{"ovsdb-server", &p.DBServer},
		{"ovsdb-tool", &p.DBTool},
		{"ovs-vsctl", &p.Vsctl},
		{"ovs-ofctl", &p.Ofctl},
	} {
		if *program.path, err = find(program.name); err != nil {
			return Programs{}, err
		}
	}
	return p, nil
}

func find(name string) (string, error) {
	for _, dir := range []string{"", "/usr/local/sbin", "/usr/sbin"} {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", fmt.Errorf("the lab needs Open vSwitch, and %s is not on PATH; install it (on Debian and Ubuntu, the package openvswitch-switch), or leave out --switch", name)
}

// Environment keeps the programs' sockets, database and logs in dir, away from any
// Open vSwitch that the machine itself runs.
func Environment(dir string) []string {
	return []string{"OVS_RUNDIR=" + dir, "OVS_DBDIR=" + dir, "OVS_LOGDIR=" + dir, "OVS_SYSCONFDIR=" + dir, "OVS_SYSLOG_METHOD=null"}
}
