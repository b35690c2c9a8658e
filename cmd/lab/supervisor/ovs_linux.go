package supervisor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/cmd/lab/ovs"
)

const (
	// tunDevice gives each bridge of the userspace datapath its own port.
	tunDevice = "/dev/net/tun"
	// ovsDatabase is relative to the run folder. The default is a full path, which
	// the programs would split at any comma.
	ovsDatabase = "unix:db.sock"
)

// ovsSwitches are the bridges of one ovs-vswitchd, in a namespace of its own.
type ovsSwitches struct {
	ovs.Programs
	dir       string
	reaper    *reaper
	namespace *fabric.Namespace
	ending    <-chan struct{}       // closed when the lab goes down
	bridges   map[string]ovs.Bridge // by node
	switchd   *child
}

func (s *supervisor) startOVS(ctx context.Context) (_ switches, err error) {
	tun, err := os.OpenFile(tunDevice, os.O_RDWR, 0)
	if err != nil {
		return nil, fmt.Errorf("the bridges of Open vSwitch need tap interfaces: %w; try \"sudo modprobe tun\", or run the lab with sudo", err)
	}
	tun.Close()
	o := &ovsSwitches{Programs: *s.OVS, dir: s.Folder.OVS(), reaper: s.reaper, ending: ctx.Done(), bridges: map[string]ovs.Bridge{}}
	if o.namespace, err = fabric.NewSwitchNamespace(); err != nil {
		return nil, err
	}
	bridges := ovs.Bridges(s.Topology)
	for _, b := range bridges {
		o.bridges[b.Node] = b
		for _, port := range b.Ports {
			if err := s.fabric.AddTwin(b.Node, port.Local.Interface, o.namespace, port.Name); err != nil {
				return nil, err
			}
		}
	}
	if err := os.Mkdir(o.dir, 0o700); err != nil {
		return nil, err
	}
	if err := o.run(o.DBTool, "create", "conf.db"); err != nil {
		return nil, err
	}
	database, err := o.start(o.DBServer, "conf.db", "--remote=p"+ovsDatabase, "--unixctl=ovsdb-server.ctl")
	if err != nil {
		return nil, err
	}
	s.tasks.Go(func() error { return o.watch(o.DBServer, database) })
	if err := o.awaitDatabase(database); err != nil {
		return nil, err
	}
	// With the system datapath, it would have the kernel load its module.
	if o.switchd, err = o.start(o.Switchd, ovsDatabase, "--disable-system", "--unixctl=ovs-vswitchd.ctl"); err != nil {
		return nil, err
	}
	s.tasks.Go(func() error { return o.watch(o.Switchd, o.switchd) })
	if err := o.vsctl(ovs.Setup(bridges)...); err != nil { // It waits for ovs-vswitchd.
		return nil, o.withSwitchLog(err)
	}
	for node := range o.bridges { // This also finds a bridge that could not be made.
		if err := o.load(node, nil); err != nil {
			return nil, o.withSwitchLog(err)
		}
	}
	return o, nil
}

func (o *ovsSwitches) withSwitchLog(err error) error {
	return fmt.Errorf("%w\novs-vswitchd did not make the bridges%s", err, LogTail(o.log(o.Switchd)))
}

// awaitDatabase spares the database's clients a second's wait for their next try.
func (o *ovsSwitches) awaitDatabase(database *child) error {
	deadline := time.Now().Add(startTimeout)
	for {
		err := o.vsctl("--no-wait", "init")
		switch {
		case !database.running():
			return o.ended(o.DBServer, database)
		case err == nil || time.Now().After(deadline):
			return err
		}
		time.Sleep(probeEvery)
	}
}

func (o *ovsSwitches) vsctl(args ...string) error {
	return o.run(o.Vsctl, append([]string{"--db=" + ovsDatabase}, args...)...)
}

func (o *ovsSwitches) log(program string) string {
	return filepath.Join(o.dir, filepath.Base(program)+".log")
}

// start starts a program with a fresh log.
func (o *ovsSwitches) start(program string, args ...string) (*child, error) {
	log, err := os.Create(o.log(program))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "OVS_") })
	attr := syscall.ProcAttr{Dir: o.dir, Env: append(env, ovs.Environment(o.dir)...), Files: []uintptr{os.Stdin.Fd(), log.Fd(), log.Fd()}}
	return o.reaper.start(o.namespace, program, append([]string{program}, args...), attr)
}

// run runs a program to its end.
func (o *ovsSwitches) run(program string, args ...string) error {
	process, err := o.start(program, args...)
	if err != nil {
		return err
	}
	select {
	case <-process.exited:
	case <-o.ending:
	case <-time.After(startTimeout):
	}
	if o.reaper.kill(process); process.exitCode() != 0 {
		return o.ended(program, process)
	}
	return nil
}

// watch ends a daemon with the lab, or the lab with the daemon.
func (o *ovsSwitches) watch(program string, daemon *child) error {
	select {
	case <-daemon.exited:
		// Users are shown the end of our own log, so the cause must come last.
		fmt.Fprintln(os.Stderr, o.ended(program, daemon))
		return fmt.Errorf("%s ended with %s", filepath.Base(program), daemon.describeExit())
	case <-o.ending:
		o.reaper.kill(daemon)
		return nil
	}
}

func (o *ovsSwitches) ended(program string, process *child) error {
	return fmt.Errorf("%s ended with %s%s", filepath.Base(program), process.describeExit(), LogTail(o.log(program)))
}

// load changes the flows that differ, all at once. The rest keep their counters.
func (o *ovsSwitches) load(node string, table labelswitch.Table) error {
	b := o.bridges[node]
	file := b.Name + ".flows"
	if err := os.WriteFile(filepath.Join(o.dir, file), []byte(b.Flows(table)), 0o600); err != nil {
		return err
	}
	return o.run(o.Ofctl, "--bundle", "--no-names", "replace-flows", b.Name, "./"+file)
}

func (o *ovsSwitches) describe(status *control.Status) {
	status.Switch = control.Switch{Kind: control.OVS, PID: o.switchd.outerPID, Log: o.log(o.Switchd), RunDir: o.dir}
	for i, node := range status.Nodes {
		status.Nodes[i].Bridge = o.bridges[node.Name].Name
	}
}
