package discovery

import "testing"

func TestAStartingAgentsManagementNetworkIsNoLink(t *testing.T) {
	for name, management := range map[string][2]string{
		"a subnet":                 {"a m 10.9.0.1/24", "b m 10.9.0.2/24"},
		"a subnet with neighbours": {"a m 10.9.0.1/24 sees=10.9.0.2,b/m", "b m 10.9.0.2/24"},
		"link-local":               {"a m fe80::a/64 sees=fe80::b,b/m", "b m fe80::b/64"},
		"a gateway":                {"a m 10.9.0.1/24 via=10.9.0.254,gw", "b m 10.8.0.2/24"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.starting = true
			w.report("a e1 10.0.0.1/30", "b e1 10.0.0.2/30", management[0], management[1])
			w.wantLinks("a-b: a e1 10.0.0.1, b e1 10.0.0.2")
			w.report("a e1 10.0.0.1/30", "b e1 10.0.0.2/30", management[0]+" nats", management[1]+" nats")
			w.wantLinks("a-b: a e1 10.0.0.1, b e1 10.0.0.2")
		})
	}
}

func TestASubnetIsALinkOnceItCannotBeTheManagementNetwork(t *testing.T) {
	t.Run("NATS is elsewhere", func(t *testing.T) {
		w := newWorld(t)
		w.starting = true
		w.report("a e1 10.0.0.1/24", "a m nats", "b e1 10.0.0.2/24", "b m nats")
		w.wantLinks("a-b")
	})
	t.Run("the agents never say", func(t *testing.T) {
		w := newWorld(t)
		w.starting = true
		w.report("a e1 10.0.0.1/24", "b e1 10.0.0.2/24")
		w.wantLinks()
		w.starting = false
		w.report("a e1 10.0.0.1/24", "b e1 10.0.0.2/24")
		w.wantLinks("a-b")
	})
}

func TestARestartWithdrawsNoLink(t *testing.T) {
	w := newWorld(t)
	w.report("a e1 10.0.0.1/24", "a m nats", "b e1 10.0.0.2/24", "b m nats")
	w.starting = true
	w.report("a e1 10.0.0.1/24", "a m")
	w.wantLinks("a-b")
}

func TestTheManagementNetworkLeavesNoMarkOnAName(t *testing.T) {
	management := []string{"a m 10.9.0.1/24", "b m 10.9.0.2/24"}
	both := append([]string{"a e1 10.0.0.1/30", "b e1 10.0.0.2/30"}, management...)
	for name, c := range map[string]struct {
		first        []string
		intent, want string
	}{
		"it was found with the link":   {both, "", "a-b"},
		"it was found before the link": {management, "", "a-b"},
		"the intent uses the name":     {both, "{name: a-b-e1, monitored: false}", "a-b-e1"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.declare("", c.intent)
			w.report(c.first...)
			w.report(both...)
			w.report("a e1 10.0.0.1/30", "a m 10.9.0.1/24 nats")
			w.wantLinks(c.want + ": a e1 10.0.0.1, b e1 10.0.0.2")
		})
	}
}
