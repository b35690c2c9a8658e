//go:build interop && linux

package install

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/cmd/lab/natsnode"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// natsConfigVariable makes the test binary a NATS server, with that config file.
const natsConfigVariable = "PATHPULSE_TEST_NATS_CONFIG"

func serveNATS(config string) error {
	if err := natsnode.Serve(config); err != nil {
		return err
	}
	return errors.New("the server has stopped")
}

// cluster is deploy/nats, unchanged, on machines around the node noc. Machine N
// is natsN.example.net at 198.18.N.2.
type cluster struct {
	t   *testing.T
	noc *rig.Node
}

const (
	clusterURLs  = "tls://198.18.1.2:4222,tls://198.18.2.2:4222,tls://198.18.3.2:4222"
	clusterHosts = "198.18.1.2 nats1.example.net\n198.18.2.2 nats2.example.net\n198.18.3.2 nats3.example.net\n"
)

func (c cluster) start(args ...string) *rig.Process {
	return c.noc.Start(c.noc.Command(rig.Binary(c.t), args...))
}

func (c cluster) client(args ...string) (string, error) {
	return c.noc.Run(c.noc.Command(rig.Binary(c.t), append(args, "--server", "127.0.0.1:9339", "--tls-dir", "state/admin")...))
}

func (c cluster) startController(flags ...string) *rig.Process {
	c.t.Helper()
	p := c.start(append([]string{"controller", "--state-dir", "state", "--listen", "127.0.0.1:9339"}, flags...)...)
	p.Await(func() error {
		_, err := c.client("show", "nodes")
		return err
	})
	return p
}

// enrol returns the folder of a new identity.
func (c cluster) enrol(role, name string, flags ...string) string {
	c.t.Helper()
	dir := filepath.Join(c.noc.Dir, name)
	_, err := c.noc.Run(c.noc.Command(rig.Binary(c.t), append([]string{"enrol", role, name, "--state-dir", "state", "--out", dir}, flags...)...))
	rig.Check(c.t, err)
	return dir
}

func (c cluster) startServer(number int, identity string) *rig.Process {
	c.t.Helper()
	name, subnet := fmt.Sprint("nats", number), fmt.Sprintf("198.18.%d.", number)
	m := newMachine(c.t, name)
	rig.Connect(m.Node, "eth0", c.noc, name)
	c.noc.AddAddress(name, subnet+"1/24")
	m.AddAddress("eth0", subnet+"2/24")
	m.AddRoute("198.18.0.0/16", subnet+"1")
	m.write("/etc/hosts", clusterHosts, 0o644)
	m.run("cp", "-rT", deployed("nats"), "/etc/nats")
	m.run("cp", "-rT", identity, "/etc/nats/tls")
	self, err := os.Executable()
	rig.Check(c.t, err)
	return m.Start(m.command("NATS_NAME="+name, natsConfigVariable+"=/etc/nats/cluster.conf", self))
}

func (c cluster) connect(identity string, options ...nats.Option) (*nats.Conn, error) {
	id, err := pki.Load(identity)
	if err != nil {
		return nil, err
	}
	conn, err := nats.Connect(clusterURLs, append(options, nats.SetCustomDialer(dialer{c.noc}), nats.Timeout(rig.Patience),
		nats.Secure(id.ClientTLS(pki.Is(pki.Controller, ""))), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))...)
	if err == nil {
		c.t.Cleanup(conn.Close)
	}
	return conn, err
}

func (c cluster) jetStream(identity string, options ...nats.Option) (js jetstream.JetStream) {
	c.t.Helper()
	rig.Eventually(c.t, func() error {
		conn, err := c.connect(identity, options...)
		if err == nil {
			js, err = jetstream.New(conn)
		}
		return err
	})
	return js
}

// await asks JetStream until it agrees. While it elects a leader, it may not answer.
func (c cluster) await(ask func(context.Context) error) {
	c.t.Helper()
	wait := time.Second
	rig.Eventually(c.t, func() error {
		ctx, cancel := context.WithTimeout(c.t.Context(), wait)
		defer cancel()
		wait += time.Second / 2
		return ask(ctx)
	})
}

func TestNATSCluster(t *testing.T) {
	t.Parallel()
	c := cluster{t, rig.NewNode(t, "noc")}
	c.noc.Sysctl("net/ipv4/ip_forward", "1")
	c.startController().Stop() // Its first start makes the authority.
	servers := make(map[string]*rig.Process)
	for number := 1; number <= 3; number++ {
		name := fmt.Sprint("nats", number)
		servers[name] = c.startServer(number, c.enrol("controller", name, "--host", name+".example.net"))
	}
	controller := c.startController("--nats", clusterURLs)
	js := c.jetStream(filepath.Join(c.noc.Dir, "state/tls"), nats.CustomInboxPrefix("_PATHPULSE.controller"))
	pe1, collector := c.enrol("agent", "pe1"), c.enrol("read-only", "collector")
	agent := c.start("agent", "--name", "pe1", "--state-dir", "pe1-state", "--listen", "127.0.0.1:9338", "--tls-dir", pe1, "--nats", clusterURLs)
	_, err := c.client("apply", c.noc.WriteFile("network.yaml", `network: {nodes: [{name: pe1, addresses: [192.0.2.1], agent: "127.0.0.1:9338"}]}`))
	rig.Check(t, err)
	controller.Await(func() error {
		out, err := c.client("show", "nodes")
		if err == nil && (!strings.Contains(out, "connected") || !strings.Contains(out, "in-sync")) {
			err = errors.New(out)
		}
		return err
	})
	reader := c.jetStream(collector)
	c.await(func(ctx context.Context) error {
		consumer, err := reader.OrderedConsumer(ctx, bus.Stream, jetstream.OrderedConsumerConfig{FilterSubjects: []string{"pathpulse.v1.event.pe1.*"}})
		if err == nil {
			_, err = consumer.Next(jetstream.FetchContext(ctx))
		}
		return err
	})
	for _, p := range []*rig.Process{controller, agent} {
		if strings.Contains(p.Output(), "Permissions Violation") {
			t.Errorf("%v lacks a permission", p)
		}
	}

	if strings.Contains(controller.Output(), "cannot tell whether") {
		t.Error("the controller could not check that the servers sync each write")
	}

	c.checkRefusals(pe1, collector)

	// With three copies of the streams, the intent outlives the server that led it.
	var leader string
	for _, name := range []string{bus.Stream, "KV_PATHPULSE_CONTROLLER", "PATHPULSE_INTENT"} {
		c.await(func(ctx context.Context) (err error) {
			leader, err = leaderOfThree(ctx, js, name)
			return err
		})
	}
	servers[leader].Stop()
	intent := c.noc.WriteFile("network.yaml", `network: {nodes: [{name: pe1, addresses: [192.0.2.9], agent: "127.0.0.1:9338"}]}`)
	controller.Await(func() error {
		_, err := c.client("apply", intent)
		return err
	})
	controller.Stop()
	c.startController("--nats", clusterURLs)
	if out, err := c.client("show", "nodes"); err != nil || !strings.Contains(out, "192.0.2.9") {
		t.Errorf("with two servers: %s%v", out, err)
	}
}

// leaderOfThree returns the leader of a stream that has three current copies.
func leaderOfThree(ctx context.Context, js jetstream.JetStream, name string) (leader string, err error) {
	stream, err := js.Stream(ctx, name)
	if err != nil {
		return "", err
	}
	info := stream.CachedInfo()
	if others := info.Cluster.Replicas; info.Cluster.Leader == "" || info.Cluster.Desired != nil || len(others) != 2 || !others[0].Current || !others[1].Current {
		return "", fmt.Errorf("%s does not have three current copies", name)
	}
	return info.Cluster.Leader, nil
}

func (c cluster) checkRefusals(agent, reader string) {
	t := c.t
	for _, try := range []struct{ identity, publish, subscribe string }{
		{identity: agent, publish: "pathpulse.v1.event.pe2.changed"},
		{identity: agent, publish: "pathpulse.v1.crl"},
		{identity: agent, publish: "$JS.API.STREAM.MSG.GET.PATHPULSE_INTENT"},
		{identity: agent, subscribe: "pathpulse.v1.heartbeat.pe2"},
		{identity: reader, publish: "pathpulse.v1.incident.A1"},
		{identity: reader, publish: "pathpulse.store.intent"},
		{identity: reader, publish: "$JS.API.STREAM.MSG.GET.PATHPULSE_INTENT"},
		{identity: reader, subscribe: "pathpulse.store.intent"},
		{identity: reader, subscribe: "_PATHPULSE.controller.>"},
	} {
		conn, err := c.connect(try.identity)
		rig.Check(t, err)
		if try.publish != "" {
			err = conn.Publish(try.publish, nil)
		} else {
			_, err = conn.SubscribeSync(try.subscribe)
		}
		rig.Check(t, errors.Join(err, conn.FlushTimeout(rig.Patience)))
		if !errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
			t.Errorf("%+v is not refused: %v", try, conn.LastError())
		}
	}

	unlisted := c.enrol("agent", "pe9")
	if _, err := c.connect(unlisted); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("an agent that is not listed: %v", err)
	}
	stranger := c.startServer(4, unlisted)
	stranger.Await(func() error {
		if !strings.Contains(stranger.Output(), "Authorization Violation") {
			return errors.New("a server with an agent's certificate is not refused as a member")
		}
		return nil
	})
}
