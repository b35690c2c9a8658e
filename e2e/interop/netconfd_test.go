//go:build interop && linux

package interop

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	netconfEnd  = "]]>]]>"
	netconfBase = `xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"`
)

// netconfd is a NETCONF server with the standard modules, and no BFD behind them.
type netconfd struct {
	t         *testing.T
	node      *rig.Node
	subsystem string
	socket    string
	process   *rig.Process
	greeting  sync.Mutex
}

// startNetconfd runs one whose edits go to target, "candidate" or "running".
func startNetconfd(t *testing.T, n *rig.Node, target string) *netconfd {
	d := &netconfd{t: t, node: n, subsystem: rig.Tool(t, "netconf-subsystem", "netconfd"), socket: filepath.Join(n.Dir, "netconfd.sock")}
	cmd := n.Command(rig.Tool(t, "netconfd", "netconfd"),
		"--modpath="+filepath.Join(rig.Shared(t), "yang", "ietf")+":/usr/share/yuma/modules",
		"--module=ietf-bfd-mpls", "--module=ietf-key-chain", "--target="+target, "--no-startup",
		"--superuser="+foreignUser, "--ncxserver-sockname="+d.socket)
	cmd.Env = append(cmd.Env, "HOME="+n.Dir)
	d.process = n.Start(cmd)
	d.process.Await(func() error {
		_, err := os.Stat(d.socket)
		return err
	})
	return d
}

// connect starts what sshd would for a session.
func (d *netconfd) connect() (cmd *exec.Cmd, in io.WriteCloser, out io.Reader, err error) {
	cmd = d.node.Command(d.subsystem, "--ncxserver-sockname=830@"+d.socket)
	cmd.Env = append(cmd.Env, "USER="+foreignUser, "SSH_CONNECTION=127.0.0.1 50000 127.0.0.1 830")
	if in, err = cmd.StdinPipe(); err != nil {
		return nil, nil, nil, err
	}
	if out, err = cmd.StdoutPipe(); err != nil {
		return nil, nil, nil, err
	}
	return cmd, in, out, d.node.Do(cmd.Start)
}

func endProcess(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // It may have ended already.
	_ = cmd.Wait()
}

// relay serves a session. It holds the client back until netconfd has said hello,
// since netconfd loses what arrives together with the subsystem's own greeting.
func (d *netconfd) relay(client io.ReadWriter) {
	cmd, in, out, err := d.connect()
	if err != nil {
		return
	}
	defer endProcess(cmd)
	from := bufio.NewReader(out)
	hello, _ := readNETCONF(from) // Without one, the client gives up.
	fmt.Fprint(client, hello+netconfEnd)
	go func() {
		defer in.Close()
		requests := bufio.NewReader(client)
		if hello, err := readNETCONF(requests); err == nil {
			d.greet(in, hello+netconfEnd)
			_, _ = io.Copy(in, requests)
		}
	}()
	_, _ = io.Copy(client, from)
}

// greet sends a hello and waits until netconfd has taken it, since it also loses a
// request that it reads together with one.
func (d *netconfd) greet(in io.Writer, hello string) {
	d.greeting.Lock()
	defer d.greeting.Unlock()
	active := func() int { return strings.Count(d.process.Output(), "now active") }
	before := active()
	fmt.Fprint(in, hello)
	for deadline := time.Now().Add(rig.Patience); active() == before && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
}

// readNETCONF reads a message of NETCONF 1.0.
func readNETCONF(from *bufio.Reader) (string, error) {
	var message []byte
	for !bytes.HasSuffix(message, []byte(netconfEnd)) {
		part, err := from.ReadBytes('>')
		if err != nil {
			return "", err
		}
		message = append(message, part...)
	}
	return strings.TrimSuffix(string(message), netconfEnd), nil
}

func netconfHello(more string) string {
	return `<?xml version="1.0" encoding="UTF-8"?><hello ` + netconfBase +
		"><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability>" + more + "</capabilities></hello>" + netconfEnd
}

// console is the session of someone else who works on the router. It does not use
// the product's client. Each call returns the reply, without space between tags.
func (d *netconfd) console() func(request string) string {
	cmd, in, out, err := d.connect()
	rig.Check(d.t, err)
	d.t.Cleanup(func() { endProcess(cmd) })
	from := bufio.NewReader(out)
	_, err = readNETCONF(from)
	rig.Check(d.t, err)
	d.greet(in, netconfHello(""))
	return func(request string) string {
		fmt.Fprint(in, `<rpc message-id="1" `+netconfBase+">"+request+"</rpc>"+netconfEnd)
		defer time.AfterFunc(rig.Patience, func() { _ = cmd.Process.Kill() }).Stop()
		reply, err := readNETCONF(from)
		rig.Check(d.t, err)
		return strings.ReplaceAll(strings.Join(strings.Fields(reply), " "), "> <", "><")
	}
}
