package supervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/cmd/lab/folder"
	"github.com/pathpulse/pathpulse/cmd/lab/ovs"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
)

// Subcommand is the hidden lab command that must call Main.
const Subcommand = "supervise"

// The descriptors that a supervisor inherits.
const (
	lockFD = 3 + iota
	// lifelineFD is a socket to the launcher. If it ends without a farewell, the
	// launcher was killed, and the lab dies too.
	lifelineFD
	// firstDoorFD starts the loopback listeners, one for each service of each host.
	firstDoorFD
)

// Spec is what a supervisor is to build. The folder has its certificates.
type Spec struct {
	Name       string
	Folder     folder.Folder
	Topology   plan.Topology
	Executable string
	// OVS, if set, switches labels in place of the built-in switch.
	OVS *ovs.Programs
	// PacketPath and Lease, if set, are given to every agent.
	PacketPath bus.PacketPath
	Lease      time.Duration
}

// started is the supervisor's one message on the lifeline.
type started struct{ Error string }

// farewell is the launcher's last message on the lifeline. Without Detach, it stops the lab.
type farewell struct{ Detach bool }

// Handle is the launcher's hold on a supervisor.
type Handle struct {
	lifeline *os.File
	exited   chan struct{}
	err      error
}

// Launch starts a supervisor, hands it the folder's lock, and waits until every
// server of the lab listens. If that fails, no process is left.
func Launch(ctx context.Context, spec Spec, lock *os.File) (*Handle, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	ours, theirs := os.NewFile(uintptr(fds[0]), "lifeline"), os.NewFile(uintptr(fds[1]), "lifeline")
	cmd, err := spawn(spec, lock, theirs)
	theirs.Close()
	if err != nil {
		ours.Close()
		return nil, err
	}
	h := &Handle{lifeline: ours, exited: make(chan struct{})}
	go func() {
		h.err = cmd.Wait()
		close(h.exited)
	}()
	if err := h.handshake(ctx, spec); err != nil {
		_ = h.Stop() // The first error says more.
		return nil, err
	}
	return h, nil
}

func (h *Handle) handshake(ctx context.Context, spec Spec) error {
	defer context.AfterFunc(ctx, func() { h.lifeline.Close() })()
	var answer started
	err := json.NewEncoder(h.lifeline).Encode(spec)
	if err == nil {
		err = json.NewDecoder(h.lifeline).Decode(&answer)
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		return fmt.Errorf("the lab's supervisor ended while it was starting%s", LogTail(spec.Folder.Log()))
	case answer.Error != "":
		return errors.New(answer.Error)
	}
	return nil
}

// Detach lets the lab outlive this process.
func (h *Handle) Detach() error {
	defer h.lifeline.Close()
	return json.NewEncoder(h.lifeline).Encode(farewell{Detach: true})
}

// Exited is closed once the lab is gone.
func (h *Handle) Exited() <-chan struct{} { return h.exited }

// Stop ends a lab that is not detached, and returns once it is gone. It fails if
// the supervisor did not end in good order.
func (h *Handle) Stop() error {
	_ = json.NewEncoder(h.lifeline).Encode(farewell{}) // The supervisor may be gone.
	h.lifeline.Close()
	<-h.exited
	return h.err
}

func spawn(spec Spec, lock, lifeline *os.File) (*exec.Cmd, error) {
	log, err := openLog(spec.Folder.Log())
	if err != nil {
		return nil, err
	}
	defer log.Close()
	files := []*os.File{lock, lifeline}
	for range spec.describeHosts().doorCount() {
		door, err := listenOnLoopback()
		if err != nil {
			return nil, err
		}
		defer door.Close()
		files = append(files, door)
	}
	// A detached lab must not hold the pipes and locks that our caller left open.
	// Kernels before 5.11 cannot do this, and there it does.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	for _, attr := range isolations() {
		cmd := exec.Command(spec.Executable, "lab", Subcommand)
		cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", environment(spec.Folder), attr
		cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = log, log, files
		if err = cmd.Start(); err == nil {
			return cmd, nil
		}
	}
	return nil, forbidden(err)
}

// isolations lists the ways to get namespaces, best first. A root that lacks
// CAP_SYS_ADMIN, as in a container, may still be allowed a user namespace.
func isolations() []*syscall.SysProcAttr {
	const namespaces = unix.CLONE_NEWPID | unix.CLONE_NEWNS | unix.CLONE_NEWNET
	uid, gid := os.Geteuid(), os.Getegid()
	// The user stays who they are, with capabilities. Were they mapped to root,
	// tools such as tcpdump would try to become a user who is not mapped.
	rootless := &syscall.SysProcAttr{
		Setsid:      true,
		Cloneflags:  namespaces | unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}},
		AmbientCaps: []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE},
	}
	if uid != 0 {
		return []*syscall.SysProcAttr{rootless}
	}
	return []*syscall.SysProcAttr{{Setsid: true, Cloneflags: namespaces}, rootless}
}

func forbidden(cause error) error {
	var errno syscall.Errno
	if !errors.As(cause, &errno) || !slices.Contains([]syscall.Errno{unix.EPERM, unix.EACCES, unix.ENOSPC, unix.EINVAL, unix.EUSERS}, errno) {
		return fmt.Errorf("start the lab's supervisor: %w", cause)
	}
	return fmt.Errorf(`this system does not let you make namespaces (%w). Run the lab with sudo, or allow them:
  Ubuntu 23.10 and later:  sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
  older Debian:            sudo sysctl kernel.unprivileged_userns_clone=1
  other systems:           sudo sysctl user.max_user_namespaces=15000 user.max_net_namespaces=15000
  in a container:          start it with --privileged`, errno)
}

// environment is ours without proxies, which nothing in a lab could reach, and without
// what is meant for the machine's own daemons.
func environment(f folder.Folder) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		forOtherDaemons := slices.ContainsFunc([]string{"PATHPULSE_AGENT_", "PATHPULSE_CONTROLLER_", "NOTIFY_SOCKET", "WATCHDOG_"},
			func(prefix string) bool { return strings.HasPrefix(name, prefix) })
		return forOtherDaemons || strings.HasSuffix(strings.ToLower(name), "_proxy")
	})
	return append(env, "PATHPULSE_HOME="+f.Home())
}

func listenOnLoopback() (*os.File, error) {
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, fmt.Errorf("open a port for the lab's clients: %w", err)
	}
	defer l.Close()
	return l.File()
}
