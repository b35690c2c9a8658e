package supervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/fabric"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/network"
)

func (s *supervisor) serve(ctx context.Context, l *control.Listener) {
	context.AfterFunc(ctx, func() { l.Close() })
	for {
		conn, err := l.Accept()
		if err == nil {
			go s.answer(ctx, conn)
		} else if !s.acceptAgain(ctx, err) {
			return
		}
	}
}

func (s *supervisor) answer(ctx context.Context, conn *control.Conn) {
	defer conn.Close()
	request, streams, err := conn.ReceiveRequest()
	defer closeAll(streams)
	var response control.Response
	if err == nil {
		response, err = s.carryOut(ctx, conn, request, streams)
	}
	if ctx.Err() != nil {
		return // The answer would be of a lab half taken apart. Without one, the client looks for the cause.
	}
	if err != nil {
		response.Error = err.Error()
	}
	_ = conn.Send(response) // A client that left wants no answer.
}

func closeAll(files []*os.File) {
	for _, f := range files {
		f.Close()
	}
}

// hostOps are the requests that name a host.
var hostOps = []control.Op{control.OpStop, control.OpStart, control.OpPause, control.OpResume, control.OpIsolate, control.OpRejoin, control.OpExec}

func (s *supervisor) carryOut(ctx context.Context, conn *control.Conn, r control.Request, streams []*os.File) (response control.Response, err error) {
	if r.Op != control.OpStatus {
		s.log.Info("request", "op", r.Op, "node", r.Node, "link", r.Link)
	}
	var h *host
	if slices.Contains(hostOps, r.Op) {
		if h, err = s.host(r.Node); err != nil {
			return response, err
		}
		if h.noAgent && r.Op != control.OpExec {
			return response, fmt.Errorf("node %q has no agent; \"pathpulse lab cut\" breaks its links", h.name)
		}
	}
	switch r.Op {
	case control.OpStatus:
		response.Status = s.status()
	case control.OpCut:
		err = s.eachWay(r.Link, r.Node, func(d fabric.Direction) error { return s.fabric.SetCut(d, true) })
	case control.OpMTU:
		err = s.eachWay(r.Link, "", func(d fabric.Direction) error { return s.fabric.SetMTU(d, r.MTU) })
	case control.OpImpair:
		err = s.eachWay(r.Link, r.Node, func(d fabric.Direction) error { return s.impair(ctx, d, r.Impairment) })
	case control.OpProgram:
		err = s.program(r)
	case control.OpCircuit:
		err = s.setCircuit(plan.Circuit{Node: r.Node, Interface: r.Interface}, r.State)
	case control.OpHeal:
		err = s.heal(r.Link)
	case control.OpStop:
		s.stopHost(h)
	case control.OpStart:
		err = s.startHost(ctx, h)
	case control.OpPause, control.OpResume:
		err = s.pauseHost(h, r.Op == control.OpPause)
	case control.OpIsolate, control.OpRejoin:
		err = s.isolateHost(h, r.Op == control.OpIsolate)
	case control.OpExec:
		response.ExitCode, err = s.exec(conn, h, r.Command, streams)
	case control.OpDown:
		s.shutDown(errStopped)
		select {} // The client learns of the end when the connection closes with this process.
	default:
		err = fmt.Errorf("the running lab does not know the request %q; it was started by another version of pathpulse", r.Op)
	}
	return response, err
}

func (s *supervisor) heal(name string) (err error) {
	mend := func(d fabric.Direction) error {
		s.endImpairment(d)
		return errors.Join(s.fabric.SetCut(d, false), s.fabric.SetMTU(d, fabric.DefaultMTU), s.fabric.RestoreInterface(s.Topology, d))
	}
	if name != "" {
		return s.eachWay(name, "", mend)
	}
	err = s.unprogram()
	for _, c := range s.Topology.Circuits {
		err = errors.Join(err, s.setCircuit(c, "up"))
	}
	for _, link := range s.Topology.Links {
		err = errors.Join(err, s.eachWay(link.Name, "", mend))
	}
	return err
}

func (s *supervisor) setCircuit(c plan.Circuit, state string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fabric.SetCircuit(c, state)
}

func (s *supervisor) noSuchLink(name string) error {
	hint := network.LinkHint(name, s.Topology.Graph().Links())
	return fmt.Errorf("the lab has no link %q%s", name, cmp.Or(hint, `; "pathpulse lab status" lists them`))
}

// eachWay changes what from sends on a link, or with no from, both directions.
func (s *supervisor) eachWay(name, from string, change func(fabric.Direction) error) (err error) {
	link, ok := s.Topology.Link(name)
	if !ok {
		return s.noSuchLink(name)
	}
	if _, ok := link.At(from); from != "" && !ok {
		return fmt.Errorf("link %q joins %q and %q; %q is neither", name, link.A.Node, link.Z.Node, from)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, end := range []plan.End{link.A, link.Z} {
		if from == "" || from == end.Node {
			err = errors.Join(err, change(fabric.Direction{Link: name, From: end.Node}))
		}
	}
	return err
}

// exec runs a command until it ends, or its client does.
func (s *supervisor) exec(conn *control.Conn, h *host, c *control.Command, streams []*os.File) (int, error) {
	if c == nil {
		return 0, errors.New("the request has no command")
	}
	attr := syscall.ProcAttr{Dir: string(c.Dir), Env: texts(c.Env)}
	for _, stream := range streams {
		attr.Files = append(attr.Files, stream.Fd())
	}
	process, err := s.reaper.start(s.fabric.Namespaces[h.name], string(c.Path), texts(c.Args), attr)
	if err != nil {
		return 0, fmt.Errorf("in %q: %w", attr.Dir, err)
	}
	closeAll(streams) // Pipes must end when the command closes them.
	go func() {
		var message control.Signal
		for conn.Receive(&message) == nil {
			s.reaper.signal(process, message.Signal)
		}
		s.reaper.signal(process, syscall.SIGKILL)
	}()
	<-process.exited
	return process.exitCode(), nil
}

func texts(octets [][]byte) []string {
	texts := make([]string, len(octets))
	for i, b := range octets {
		texts[i] = string(b)
	}
	return texts
}
