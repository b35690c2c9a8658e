package cli

import (
	"regexp"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// advice says why an end is not up, and what to check. In the checks, NAME and
// NODE stand for the end's own.
type advice struct {
	why    string
	checks []string
}

const (
	nothingAmiss = "Nothing is amiss."

	checkTrace = "Where the path breaks: `pathpulse trace NAME`."
	checkDrops = "Whether packets arrive and are dropped, as for a wrong key or TTL: `pathpulse show agent`, with the agent's address as --server."
	checkSync  = "Whether both routers have their config: `pathpulse show nodes`."
	checkLoop  = "The way back to NODE, and that no router on it drops packets from NODE's own address, as uRPF does."
	checkPeer  = "That the peer runs BFD for this session, with the same authentication."
	checkRoute = "The link or the route to the peer, and any firewall on it (UDP ports 3784 and 4784)."
)

// byReason is keyed by "reason kind", or else by the reason alone.
var byReason = map[string]advice{
	"starting":                 {"It is new, and has yet to come up.", []string{"Nothing yet: a session may take 6 s to come up."}},
	"starting multipoint-tail": {"It has yet to hear the head.", []string{"That the head is up, and that the tree reaches NODE: `pathpulse show trees NAME`."}},
	"no-answer":                {"Its packets go out, and none comes back.", []string{checkPeer, checkRoute, checkDrops}},
	"no-answer lsp-ingress": {"Its packets go into the LSP, and none comes back.",
		[]string{"Whether the LSP delivers: `pathpulse ping NAME`.", "The way back from the egress to NODE.", checkDrops}},
	"no-answer lsp-egress": {"It has been bootstrapped and answers, but hears no BFD packet that it can accept.",
		[]string{"The way back from NODE to the ingress.", checkDrops}},
	"no-answer sbfd-initiator": {"Its packets go into the LSP, and no reflector has ever answered.",
		[]string{"That the egress has an S-BFD reflector with this remote discriminator, and admits UDP port 7784 from NODE.",
			"Whether the LSP delivers: `pathpulse ping NAME`.", "The route back from the egress to NODE."}},
	"no-answer loop": {"Its packets leave, and none has ever come back. A loop cannot tell the directions apart.", []string{"Its labels.", checkLoop}},
	"timeout sbfd-initiator": {"The answers stopped arriving. They are routed, so the LSP, the way back or the reflector may have failed.",
		[]string{checkTrace, "The route back from the egress to NODE.", "That the reflector is still running."}},
	"timeout loop": {"Its packets stopped coming back. A loop cannot tell the directions apart.",
		[]string{"Which link is at fault: `pathpulse show incidents`, on the controller.", checkLoop}},
	"short-circuit": {"Its packets come back before they can have reached the far end, so the LSP is broken.",
		[]string{"The label entries along the LSP, of which one may pop the label too early.", checkTrace}},
	"no-answer pseudowire": {"Its packets go into the pseudowire, and none comes back.",
		[]string{"That the labels or session IDs of the two ends match.", "What carries it, both ways: `pathpulse show pseudowires NAME`.", checkDrops}},
	"bootstrap-failed": {"The egress has refused the echo request that sets the session up, or has never answered it.",
		[]string{"What the egress answers: `pathpulse ping NAME`.", checkTrace, "That the egress has this FEC and these labels, and admits BFD from NODE."}},
	"timeout": {"The peer's packets stopped arriving.", []string{checkRoute, "That the peer is still running.", checkDrops}},
	"timeout lsp-ingress": {"The egress's packets stopped arriving: the way back is broken, or the egress has gone. The LSP may be broken too.",
		[]string{checkTrace, "The way back from the egress to NODE.", "That the egress is still running."}},
	"timeout lsp-egress": {"Packets stopped arriving along the LSP.", []string{checkTrace}},
	"timeout multipoint-tail": {"The head's packets stopped arriving along the tree.",
		[]string{"Which branch is broken: `pathpulse show trees NAME`.", checkTrace}},
	"timeout pseudowire": {"The other end's packets stopped arriving along the pseudowire.",
		[]string{"What carries it towards NODE: `pathpulse show lsps --not-up`.", checkDrops}},
	"peer-down": {"The peer says that it no longer hears this end, so the fault is on the way there.",
		[]string{"The way from NODE to the peer.", "That the peer accepts the key that NODE sends."}},
	"peer-down lsp-ingress": {"The egress says that it no longer hears this end, so the LSP does not deliver.", []string{checkTrace}},
	"peer-down lsp-egress": {"The ingress says that it no longer hears this end, so the way back is broken.",
		[]string{"The route or the reverse LSP from NODE to the ingress."}},
	"peer-admin-down": {"The peer was disabled, deleted or stopped. That is no fault of the path.",
		[]string{"Who changed the peer's config, or stopped it: `pathpulse history`, `pathpulse show nodes`."}},
	"disabled": {"It is held down on purpose, or its agent was stopped.",
		[]string{"Whether its config has admin-down, and who set it: `pathpulse history`.", "That the agent on NODE is running."}},
	"cannot-send": {"It cannot send: its interface, next hop, route or source address is missing, or its router refuses the packets.",
		[]string{"On NODE: `ip link`, `ip address`, `ip neighbour` and `ip route get` for the next hop.",
			"On NODE: `ip rule`, `tc -s qdisc` and the firewall's output rules."}},
	"no-route": {"Its labels come from the kernel, which has no route to its FEC, or none by the interface and next hop that it is kept to.",
		[]string{"On NODE: `ip route show table all` for the FEC's prefix, in the table that the config names.",
			"That the egress advertises the prefix, and that the IGP's neighbours on NODE are up."}},
	"no-label": {"The kernel's route to its FEC has no label, so traffic goes as plain IP. It sends nothing rather than test that.",
		[]string{"On NODE: that `ip route show table all` has `encap mpls` for the FEC's prefix.",
			"That LDP or SR runs on NODE and on its next hop, and has a label for the prefix.",
			"That the kernel on NODE has MPLS: `sysctl net.mpls.platform_labels`."}},
	"no-key": {"Its key chain has no key that may be sent now.", []string{"The send lifetimes of the keys.", "The clock on NODE."}},
	"type-mismatch": {"The two ends use different CC or CV types.",
		[]string{"The types at both ends: `pathpulse show pseudowires NAME --why`."}},
	"overloaded": {"Its agent has no room for it, even at a slow rate.",
		[]string{"The load of the agent on NODE: `pathpulse show agent`.", "The CPUs and the CPU quota that the agent has."}},
	"absent":            {"The intent has this end, and the agent does not.", []string{checkSync}},
	"absent lsp-egress": {"No echo request has reached the egress, which starts its end only then.", []string{checkTrace, checkSync}},
}

// explain says why an end is as it is, and what to check.
func explain(end *yangtree.Node) (why string, checks []string) {
	a := adviceFor(end)
	name := leaf(end, "name")
	if !plainWord.MatchString(name) {
		name = "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
	}
	fill := strings.NewReplacer("NAME", name, "NODE", leaf(end, "node"))
	for _, check := range a.checks {
		checks = append(checks, fill.Replace(check))
	}
	return a.why, checks
}

// plainWord needs no quotes in a shell.
var plainWord = regexp.MustCompile(`^[\w.@:/-]+$`)

func adviceFor(end *yangtree.Node) advice {
	state, reason, circuit := leaf(end, "state"), leaf(end, "reason"), leaf(end, "pseudowire", "circuit")
	verdict := leaf(end, "verification", "result")
	// An agent that finds a mismatch without asking any router gives only a detail.
	mislabelled := verdict == "mismatch" && leaf(end, "verification", "responder") == "" && leaf(end, "verification", "detail") != ""
	known, ok := byReason[reason+" "+leaf(end, "kind")]
	if !ok {
		known, ok = byReason[reason]
	}
	switch {
	case state == "stale":
		return advice{"Its state is not known, because the controller does not hear its router. The path may well be up.",
			[]string{"That the agent on NODE is running, and can reach the controller: `pathpulse show nodes`."}}
	case mislabelled && (state == "up" || reason == "bootstrap-failed"):
		return advice{"The labels of its route are not those of its FEC.",
			[]string{"On NODE: which protocol the route to the FEC's prefix comes from, in `ip route show table all`.", "The FEC in its config."}}
	case verdict == "mismatch" && !mislabelled:
		return advice{"The path ends at a router that refuses its FEC, so traffic goes astray.",
			[]string{"Where the labels lead: `pathpulse trace NAME`.", "The labels and the FEC in its config."}}
	case ok:
		return known
	case state != "up":
		return advice{"It is " + state + ", and its router gives no reason.", []string{checkPeer}}
	case leaf(end, "pseudowire", "defect") != "", circuit != "" && circuit != "up":
		return advice{"BFD is up, but an end reports a defect.", []string{"The attachment circuits at both ends: `pathpulse show pseudowires NAME`."}}
	case leaf(end, "reverse", "detail") != "":
		return advice{"It is up, but not on the reverse path that was asked for.", []string{"That the egress has the reverse LSP, and allows its use."}}
	case leaf(end, "detail") != "":
		return advice{"It is up, but some of its packets cannot be sent.", byReason["cannot-send"].checks}
	case verdict == "no-reply":
		return advice{"It is up, but its echo requests get no reply, so its FEC is not verified.",
			[]string{"That the firewall on NODE admits UDP from port 3503.", "That the far end answers LSP Ping, and may send from that port: `pathpulse ping NAME`."}}
	case verdict == "not-understood":
		return advice{"It is up, but the far end cannot read its echo requests, so its FEC is not verified.", []string{"That the far end knows this type of FEC."}}
	case leaf(end, "verification", "detail") != "":
		return advice{why: "It is up, but not all of its FEC could be verified."}
	}
	return advice{why: nothingAmiss}
}
