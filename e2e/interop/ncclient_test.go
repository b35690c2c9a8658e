//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// ncclient is a session of the Python NETCONF client.
type ncclient struct {
	t   *testing.T
	in  *json.Encoder
	out *json.Decoder
	// modules holds those that the server lists, fetched with get-schema, and
	// model is the arguments that have yanglint load them with their features.
	modules string
	model   []string
}

type kwargs map[string]any

type ncReply struct{ XML, Data, Tag, Message string }

func startNcclient(t *testing.T, n *rig.Node, connect kwargs) *ncclient {
	t.Helper()
	script, err := filepath.Abs("testdata/ncclient_driver.py")
	rig.Check(t, err)
	arguments, err := json.Marshal(connect)
	rig.Check(t, err)
	cmd := n.Command("/usr/bin/python3", script, string(arguments))
	in, err := cmd.StdinPipe()
	rig.Check(t, err)
	out, err := cmd.StdoutPipe()
	rig.Check(t, err)
	n.Start(cmd)
	return &ncclient{t: t, in: json.NewEncoder(in), out: json.NewDecoder(out)}
}

func (c *ncclient) try(method string, args kwargs) (reply ncReply) {
	c.t.Helper()
	rig.Check(c.t, c.in.Encode(kwargs{"method": method, "args": args}))
	rig.Check(c.t, c.out.Decode(&reply))
	return reply
}

func (c *ncclient) call(method string, args kwargs) ncReply {
	c.t.Helper()
	reply := c.try(method, args)
	if reply.Tag != "" {
		c.t.Fatalf("%s: %s: %s", method, reply.Tag, reply.Message)
	}
	return reply
}

func configElement(content string) string {
	return `<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">` + content + "</config>"
}

// learnModel builds the server's model from what the server itself says of it.
// What it does not serve, the standard directory has.
func (c *ncclient) learnModel() {
	c.t.Helper()
	library, err := xmltree.Parse([]byte(c.call("get", kwargs{"filter": `<yang-library xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"/>`}).Data))
	rig.Check(c.t, err)
	c.modules = c.t.TempDir()
	c.model = []string{"--path", c.modules, "--path", standardModules(c.t)}
	for _, m := range library.Child("module-set").Children[1:] {
		name, revision := m.Child("name").Text, m.Child("revision").Text
		file := filepath.Join(c.modules, name+"@"+revision+".yang")
		if text := c.try("get_schema", kwargs{"identifier": name}).Data; text != "" {
			rig.Check(c.t, os.WriteFile(file, []byte(text), 0o600))
		} else {
			file = filepath.Join(standardModules(c.t), filepath.Base(file))
		}
		var features []string
		for _, e := range m.Children {
			if e.Name == "feature" {
				features = append(features, e.Text)
			}
		}
		if m.Name == "module" {
			c.model = append(c.model, "--features", name+":"+strings.Join(features, ","), file)
		}
	}
}

func standardModules(t *testing.T) string { return filepath.Join(rig.Shared(t), "yang", "ietf") }

// lint validates XML against the model learned. A reply needs its request too.
func (c *ncclient) lint(kind, document string, request ...string) error {
	c.t.Helper()
	write := func(text string) string {
		file := filepath.Join(c.t.TempDir(), "document.xml")
		rig.Check(c.t, os.WriteFile(file, []byte(text), 0o600))
		return file
	}
	args := append([]string{"--type", kind}, c.model...)
	for _, text := range request {
		args = append(args, "--reply-rpc", write(text))
	}
	out, err := exec.Command(rig.Tool(c.t, "yanglint", "libyang2-tools"), append(args, write(document))...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("yanglint: %w: %s\nin %.2000s", err, out, document)
	}
	return nil
}

// lintAll validates what get gives, but for RFC 5277's list of streams, which has
// no module.
func (c *ncclient) lintAll() string {
	c.t.Helper()
	all, _, _ := strings.Cut(c.call("get", nil).Data, `<netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"`)
	rig.Check(c.t, c.lint(configAndState, all))
	for _, mode := range []string{"explicit", "report-all", "trim"} {
		rig.Check(c.t, c.lint(configOnly, c.call("get_config", kwargs{"source": "running", "with_defaults": mode}).Data))
	}
	return all
}

// awaitNotification takes notifications until one has all the words. Each must be valid.
func (c *ncclient) awaitNotification(words ...string) {
	c.t.Helper()
	for {
		text := c.call("take_notification", nil).XML
		if !strings.Contains(text, "<replayComplete") {
			rig.Check(c.t, c.lint("nc-notif", text))
		}
		if lacking(text, words...) == nil {
			return
		}
	}
}

func lacking(text string, words ...string) error {
	for _, word := range words {
		if !strings.Contains(text, word) {
			return fmt.Errorf("%q is missing from %.3000s", word, text)
		}
	}
	return nil
}
