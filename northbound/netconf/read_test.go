package netconf

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/nats/livefeed"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestSubtreeFilters(t *testing.T) {
	c := start(t).connect()
	const pe1 = "<nodes><name>pe1</name><addresses>192.0.2.1</addresses><addresses>2001:db8::1</addresses></nodes>"
	for filter, want := range map[string]string{
		"<nodes><name>pe1</name></nodes>":                                  pe1,
		"<nodes><addresses>2001:DB8:0::1</addresses></nodes>":              pe1,
		"<nodes><name>&lt;a>&amp;'b</name></nodes>":                        "<nodes><name>&lt;a&gt;&amp;&#39;b</name></nodes>",
		"<profiles><name/></profiles>":                                     "<profiles><name>fast</name></profiles><profiles><name>slow</name></profiles>",
		"<profiles><multiplier/></profiles>":                               "<profiles><name>slow</name><multiplier>5</multiplier></profiles>",
		"<profiles><name>slow</name><interval/></profiles>":                "<profiles><name>slow</name><interval>2s</interval></profiles>",
		`<nodes xmlns=""><name>pe1</name></nodes>`:                         pe1,
		"<nodes><name>pe1</name></nodes><nodes><name>pe1</name></nodes>":   pe1,
		"<profiles><name>slow</name><multiplier>4</multiplier></profiles>": "",
		`<nodes xmlns="urn:other"/>`:                                       "",
		"<key-chains><keys><secret>hunter2</secret></keys></key-chains>":   "",
	} {
		if want != "" {
			want = "<network>" + want + "</network>"
		}
		equal(t, c.data(getConfig(running, filter)), want)
	}
	equal(t, c.data("<get><filter/></get>"), "")
	equal(t, c.data("<get><filter><network><nodes><name>pe1</name></nodes></network></filter></get>"), "<network>"+pe1+"</network>")
	c.refused(`<get><filter type="xpath" select="/"/></get>`, "bad-attribute", "use subtree")
}

func TestGetHasStateAndNoReplyHasASecret(t *testing.T) {
	f := start(t)
	f.SetState(yangtree.MustPath("/sessions/session[node=pe1][kind=lsp-ingress][name=a]"), `{"state": "up"}`)
	c := f.connect()
	contains(t, c.data("<get/>"), "<state>up</state>", "<interval>50ms<", "<netconf-state>", "<yang-library>", "<modules-state>")
	equal(t, c.data("<get><filter><sessions><session><state/></session></sessions></filter></get>"),
		"<sessions><session><node>pe1</node><kind>lsp-ingress</kind><name>a</name><state>up</state></session></sessions>")
	for _, request := range []string{"<get/>", getConfig(running, ""), getConfig(candidate, "", "<with-defaults>report-all</with-defaults>")} {
		if text := c.data(request); strings.Contains(text, "hunter2") || !strings.Contains(text, "<name>core<") {
			t.Errorf("%s gave %s", request, text)
		}
	}
	if text := c.data("<get-config><source><running/></source></get-config>"); strings.Contains(text, "<sessions>") {
		t.Errorf("the config has state: %s", text)
	}
}

func TestWithDefaults(t *testing.T) {
	c := start(t).connect()
	c.ok(edit(running, "<profiles><name>slow</name><multiplier>3</multiplier></profiles>"))
	const three = "<multiplier>3</multiplier></profiles>"
	for mode, want := range map[string]string{
		"explicit":   "<network><profiles><name>slow</name>" + three + "</network>",
		"report-all": "<network><profiles><name>fast</name>" + three + "<profiles><name>slow</name>" + three + "</network>",
		"trim":       "",
	} {
		option := `<with-defaults xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults">` + mode + "</with-defaults>"
		equal(t, c.data(getConfig(running, "<profiles><multiplier/></profiles>", option)), want)
	}
	c.refused(getConfig(running, "", "<with-defaults>report-all-tagged</with-defaults>"), "invalid-value", "report-all-tagged")
}

func TestGetSchemaServesWhatMonitoringLists(t *testing.T) {
	dir := t.TempDir()
	const types = "module ietf-yang-types {\n  revision 2025-12-22; // <&>\n}\n"
	check(t, os.WriteFile(filepath.Join(dir, "ietf-yang-types.yang"), []byte(types), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "ietf-inet-types.yang"), []byte("module ietf-inet-types {\n  revision 2013-07-15;\n}"), 0o600))
	c := start(t, func(c *Config) { c.ModuleDir, c.Events = dir, new(livefeed.Feed) }).connect()
	request := func(name, more string) string {
		return `<get-schema xmlns="` + monitoringSpace + `"><identifier>` + name + "</identifier>" + more + "</get-schema>"
	}
	var names []string
	for _, s := range c.rpc("<get><filter><netconf-state><schemas/></netconf-state></filter></get>").Child("data").Child("netconf-state").Child("schemas").Children {
		name, version := s.Child("identifier").Text, s.Child("version").Text
		contains(t, c.rpc(request(name, "<version>"+version+"</version><format>yang</format>")).Child("data").Value(), "module "+name+" {", "revision "+version)
		names = append(names, name)
	}
	contains(t, strings.Join(names, " "), "pathpulse-network", "pathpulse-events", "ietf-yang-types")
	equal(t, c.rpc(request("ietf-yang-types", "")).Child("data").Text, types)
	c.refused(request("ietf-inet-types", ""), "invalid-value", "--yang-dir")
	c.refused(request("../ssh_host_key", ""), "invalid-value", "no module")
	c.refused(request("pathpulse-network", "<version>2001-01-01</version>"), "invalid-value", "only in revision")
	c.refused(request("pathpulse-network", "<format>yin</format>"), "invalid-value", "yin")
}

func TestMonitoringShowsSessionsAndLocks(t *testing.T) {
	f := start(t)
	first, second := f.connect(), f.connect()
	first.ok(locking("lock", candidate))
	first.refused("<nothing/>", "operation-not-supported", "nothing")
	contains(t, second.data("<get><filter><netconf-state/></filter></get>"),
		"<name>candidate</name><locks><global-lock><locked-by-session>"+first.id()+"<", "<username>noc</username><source-host>127.0.0.1<",
		"<in-rpcs>2</in-rpcs><in-bad-rpcs>0</in-bad-rpcs><out-rpc-errors>1<", "<in-sessions>2<")
}

func TestAFilterIsLimitedInSize(t *testing.T) {
	c := start(t, func(c *Config) { c.Events = new(livefeed.Feed) }).connect()
	largest := strings.Repeat("<profiles/>", maxFilterSize-1)
	contains(t, c.data(getConfig(running, largest)), "50ms")
	tooLarge := "<filter>" + network(largest+"<nodes/>") + "</filter>"
	c.refused("<get>"+tooLarge+"</get>", "too-big", "4096")
	c.refused(subscribe(tooLarge), "too-big", "4096")
}

// RFC 6022 §5, dropped-sessions and in-bad-hellos.
func TestMonitoringCountsHowSessionsEnd(t *testing.T) {
	f := start(t)
	c, killed, closed, dropped := f.connect(), f.connect(), f.connect(), f.connect()
	killed.ok("<discard-changes/>")
	c.ok("<kill-session><session-id>" + killed.id() + "</session-id></kill-session>")
	closed.ok("<close-session/>")
	dropped.ok("<discard-changes/>")
	dropped.conn.Close()
	greet(t, c.conn, "urn:other").ended()
	silent, _ := openSubsystem(t, c.conn)
	silent.Close()

	var state string
	eventually(t, "one session is left", func() bool {
		state = c.data("<get><filter><netconf-state><sessions/><statistics/></netconf-state></filter></get>")
		return strings.Count(state, "<session>") == 1
	})
	contains(t, state, "<in-bad-hellos>1<", "<in-sessions>6<", "<dropped-sessions>2<")
}
