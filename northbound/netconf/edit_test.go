package netconf

import (
	"errors"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const none = "<default-operation>none</default-operation>"

func TestEachEditOperation(t *testing.T) {
	const (
		fastAsItWas = "<profiles><name>fast</name><interval>50ms</interval></profiles>"
		slowAsItWas = "<profiles><name>slow</name><interval>2s</interval><multiplier>5</multiplier></profiles>"
	)
	for name, c := range map[string]struct{ content, option, want string }{
		"merge":            {`<profiles><multiplier>4</multiplier><name>fast</name></profiles>`, "", "<profiles><name>fast</name><interval>50ms</interval><multiplier>4</multiplier></profiles>" + slowAsItWas},
		"replace an entry": {`<profiles nc:operation="replace"><name>slow</name><interval>3s</interval></profiles>`, "", fastAsItWas + "<profiles><name>slow</name><interval>3s</interval></profiles>"},
		"create":           {`<profiles nc:operation="create"><name>z</name></profiles>`, "", fastAsItWas + slowAsItWas + "<profiles><name>z</name></profiles>"},
		"delete an entry":  {`<profiles nc:operation="delete"><name>slow</name></profiles>`, none, fastAsItWas},
		"delete a leaf":    {`<profiles><name>slow</name><multiplier nc:operation="delete"/></profiles>`, none, fastAsItWas + "<profiles><name>slow</name><interval>2s</interval></profiles>"},
		"remove":           {`<profiles nc:operation="remove"><name>fast</name></profiles><profiles nc:operation="remove"><name>absent</name></profiles>`, "", slowAsItWas},
		"none":             {fast("9s"), none, fastAsItWas + slowAsItWas},
		"replace all":      {fast("9s"), "<default-operation>replace</default-operation>", fast("9s")},
		"test only":        {fast("9s"), "<test-option>test-only</test-option>", fastAsItWas + slowAsItWas},
	} {
		t.Run(name, func(t *testing.T) {
			client := start(t).connect()
			client.ok(edit(running, c.content, c.option))
			equal(t, client.data(getConfig(running, "<profiles/>")), "<network>"+c.want+"</network>")
		})
	}
}

func TestALeafListIsEditedValueByValue(t *testing.T) {
	f := start(t)
	c := f.connect()
	for _, step := range []struct{ content, want string }{
		{`<addresses>192.0.2.2</addresses><addresses>192.0.2.1</addresses>`, "192.0.2.1 2001:db8::1 192.0.2.2"},
		{`<addresses nc:operation="delete">2001:DB8:0::1</addresses>`, "192.0.2.1 192.0.2.2"},
		{`<addresses yang:insert="first">192.0.2.2</addresses>`, "192.0.2.2 192.0.2.1"},
		{`<addresses yang:insert="after" yang:value="192.0.2.2">192.0.2.3</addresses>`, "192.0.2.2 192.0.2.3 192.0.2.1"},
		{`<addresses yang:insert="before" yang:value="192.0.2.2">192.0.2.1</addresses>`, "192.0.2.1 192.0.2.2 192.0.2.3"},
	} {
		c.ok(edit(running, "<nodes><name>pe1</name>"+step.content+"</nodes>"))
		equal(t, strings.Join(f.Store.Config().At(yangtree.MustPath("/network/nodes[name=pe1]/addresses")).Values(), " "), step.want)
	}
}

func TestABadEditSaysWhereAndChangesNothing(t *testing.T) {
	f := start(t)
	c, before := f.connect(), f.Store.Config()
	for _, bad := range []struct{ content, option, tag, path, words string }{
		{`<profiles nc:operation="create"><name>slow</name></profiles>`, "", "data-exists", "/network/profiles[name='slow']", "exists"},
		{`<profiles nc:operation="delete"><name>it's</name></profiles>`, "", "data-missing", `/network/profiles[name="it's"]`, "not exist"},
		{`<profiles><name>x</name><interval nc:operation="merge">1s</interval></profiles>`, none, "data-missing", "/network/profiles[name='x']", "not exist"},
		{`<profiles><name>slow</name><multiplier>0</multiplier></profiles>`, "<error-option>rollback-on-error</error-option>", "invalid-value", "/network/profiles[name='slow']/multiplier", "out of range"},
		{`<profiles><name>slow</name><multipler>4</multipler></profiles>`, "", "unknown-element", "/network/profiles[name='slow']", "<bad-element>multipler<"},
		{`<profiles xmlns="urn:other"><name>slow</name></profiles>`, "", "unknown-namespace", "/network", "<bad-element>profiles</bad-element><bad-namespace>urn:other<"},
		{`<profiles><interval>1s</interval></profiles>`, "", "missing-element", "/network/profiles/name", "<bad-element>name<"},
		{`<profiles nc:operation="delet"><name>slow</name></profiles>`, "", "bad-attribute", "/network/profiles", "delet"},
		{`<profiles xmlns:x="urn:x" x:operation="delete"><name>slow</name></profiles>`, "", "unknown-attribute", "/network/profiles", "urn:x"},
		{`<profiles yang:insert="first"><name>slow</name></profiles>`, "", "unknown-attribute", "/network/profiles", "<bad-attribute>insert<"},
		{`<lsps><name>l</name><fec><ldp>192.0.2.1/32</ldp><bgp>192.0.2.1/32</bgp></fec></lsps>`, "", "bad-element", "/network/lsps[name='l']/fec", "<bad-element>bgp<"},
		{`<profiles><name nc:operation="delete">slow</name></profiles>`, "", "invalid-value", "/network/profiles[name='slow']/name", "key"},
		{`<profiles><name>slow</name><interval>1s</interval><interval>3s</interval></profiles>`, "", "bad-element", "/network/profiles[name='slow']", "twice"},
		{`<nodes><name>pe1</name><addresses yang:insert="after" yang:value="192.0.2.9">192.0.2.3</addresses></nodes>`, "", "bad-attribute", "/network/nodes[name='pe1']/addresses", "<error-app-tag>missing-instance<"},
		{`<state><revision>4</revision></state>`, "", "invalid-value", "/network/state", "is state"},
		{``, "<error-option>continue-on-error</error-option>", "operation-not-supported", "", "all or nothing"},
		{``, "<default-operation>create</default-operation>", "invalid-value", "", "merge, replace, none"},
		{``, "<default-operatoin>replace</default-operatoin>", "unknown-element", "", "default-operatoin"},
	} {
		e := c.refused(edit(running, fast("1s")+bad.content, bad.option), bad.tag, bad.words)
		equal(t, strings.ReplaceAll(e.Child("error-path").Value(), "pathpulse-network:", ""), bad.path)
	}
	f.OnCommit(func(datastore.Commit) error { return errors.New("the disk is full") })
	c.refused(edit(running, fast("1s")), "operation-failed", "the disk is full")
	if f.Store.Config() != before {
		t.Errorf("the config became %s", f.Store.Config().JSON(false))
	}
}

func TestTheCandidateIsCheckedWhenValidatedOrCommitted(t *testing.T) {
	f := start(t)
	c := f.connect()
	const validate = "<validate><source><candidate/></source></validate>"
	dangling := "<links><name>l</name><a><node>pe1</node></a><z><node>pe2</node></z></links>"
	c.refused(edit(candidate, dangling, "<test-option>test-only</test-option>"), "data-missing", "pe2")
	c.refused("<validate><source><config>"+network(dangling)+"</config></source></validate>", "data-missing", "is not defined")
	c.ok(edit(candidate, dangling+fast("1s")))
	c.refused(validate, "data-missing", "pe2", "instance-required")
	c.refused(edit(running, "<risk-groups><name>duct</name></risk-groups>", ""), "operation-failed", "too-few-elements")
	c.refused("<commit/>", "data-missing", "pe2")
	c.ok(edit(candidate, "<nodes><name>pe2</name></nodes>"), validate)
	equal(t, f.running(fastInterval), "50ms")
	c.ok("<commit/>")
	equal(t, f.running(fastInterval), "1s")

	c.ok(edit(candidate, fast("7s")), "<discard-changes/>", "<commit/>")
	equal(t, f.running(fastInterval), "1s")
}

func TestACommitKeepsWhatGNMIWroteMeanwhile(t *testing.T) {
	f := start(t)
	c := f.connect()
	c.ok(edit(candidate, fast("1s")))
	check(t, f.set("/network/profiles[name=slow]/interval", "9s"))
	contains(t, c.data(getConfig(candidate, "<profiles/>")), ">1s<", ">9s<")
	c.ok("<commit/>")
	equal(t, f.running(fastInterval)+f.running("/network/profiles[name=slow]/interval"), "1s9s")
}

func TestCopyConfig(t *testing.T) {
	f := start(t)
	c := f.connect()
	copyConfig := func(target, source string) string {
		return "<copy-config><target>" + target + "</target><source>" + source + "</source></copy-config>"
	}
	c.ok(edit(candidate, fast("1s")), copyConfig("<running/>", "<candidate/>"))
	equal(t, f.running(fastInterval)+f.running("/network/key-chains[name=core]/keys[id=1]/secret"), "1shunter2")
	c.ok(copyConfig("<candidate/>", "<config>"+network(fast("2s"))+"</config>"))
	equal(t, c.data(getConfig(candidate, "")), "<network>"+fast("2s")+"</network>")
	c.refused(copyConfig("<running/>", "<running/>"), "invalid-value", "both")
	c.refused(copyConfig("<startup/>", "<running/>"), "invalid-value", "startup")
	c.refused(locking("delete-config", running), "invalid-value", "cannot be deleted")
}

func TestACopyBetweenDatastoresLeavesNothingToCommit(t *testing.T) {
	for _, ends := range []string{"<target><running/></target><source><candidate/></source>", "<target><candidate/></target><source><running/></source>"} {
		f := start(t)
		c := f.connect()
		c.ok(edit(candidate, fast("1s")), "<copy-config>"+ends+"</copy-config>")
		check(t, f.set(fastInterval, "9s"))
		c.ok(locking("lock", candidate), "<commit/>")
		equal(t, f.running(fastInterval), "9s")
	}
}
