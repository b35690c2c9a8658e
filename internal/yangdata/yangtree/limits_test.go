package yangtree_test

import (
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func says(err error, words string) bool { return err != nil && strings.Contains(err.Error(), words) }

func TestEveryRangeAndLengthOfTheModelsIsEnforced(t *testing.T) {
	var ranges, lengths int
	for _, s := range []*yangtree.Schema{network, schema.Router()} {
		s.EachConfigNode(func(at yangtree.Path, typ *yang.YangType, _ int) {
			try := func(text, words string, refused bool) {
				if _, err := s.ParseValues(at, text); says(err, words) != refused {
					t.Errorf("%s: %.40s gives %v", at, text, err)
				}
			}
			switch {
			case typ == nil:
			case len(typ.Range) > 0:
				ranges++
				least, _ := new(big.Int).SetString(typ.Range[0].Min.String(), 10)
				most, _ := new(big.Int).SetString(typ.Range[len(typ.Range)-1].Max.String(), 10)
				try(least.String(), "out of range", false)
				try(most.String(), "out of range", false)
				try(most.String()+"0", "out of range", true)
				try(most.Add(most, big.NewInt(1)).String(), "out of range", true)
				try(least.Sub(least, big.NewInt(1)).String(), "out of range", true)
			case len(typ.Length) > 0 && typ.Length[0].Max.Value < 1<<16:
				lengths++
				most := int(typ.Length[0].Max.Value)
				try(strings.Repeat("é", most), "characters", false)
				try(strings.Repeat("é", most+1), "characters", true)
				try(strings.Repeat("é", 10*most), "characters", true)
			}
		})
	}
	if ranges < 100 || lengths < 20 {
		t.Errorf("only %d ranges and %d lengths were tried", ranges, lengths)
	}
}

func TestEveryListOfTheModelsIsHeldToItsMostEntries(t *testing.T) {
	const instance = "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: a, bfd: {%s}}]}}"
	underBFD := func(content string) string { return fmt.Sprintf(instance, content) }
	onRouter := func(content string) string { return underBFD("mpls: {" + content + "}") }
	// By the list's parent and name: a config with a place for entries, and an entry.
	lists := map[string][2]string{
		"lsps/reverse":                 {"network: {lsps: [{name: a, reverse: [%s]}]}", "r%d"},
		"lsps/reverse-segments":        {"network: {lsps: [{name: a, reverse-segments: [%s]}]}", "'2001:db8::%x'"},
		"lsps/outer-fecs":              {"network: {lsps: [{name: a, outer-fecs: [%s]}]}", "{position: %d}"},
		"meshes/nodes":                 {"network: {meshes: [{name: a, nodes: [%s]}]}", "n%d"},
		"ingress-session/reverse-path": {onRouter("ingress-session: [{name: a, reverse-path: [%s]}]"), "{preference: %d}"},
		"ingress-session/outer-fecs":   {onRouter("ingress-session: [{name: a, outer-fecs: [%s]}]"), "{position: %d}"},
		"egress-binding/outer-fecs":    {onRouter("egress-binding: [{name: a, outer-fecs: [%s]}]"), "{position: %d}"},
		"return-path/outer-fecs":       {onRouter("return-path: [{name: a, outer-fecs: [%s]}]"), "{position: %d}"},
		"sbfd-session/outer-fecs":      {onRouter("sbfd-session: [{name: a, outer-fecs: [%s]}]"), "{position: %d}"},
		"loop-session/outer-fecs":      {onRouter("loop-session: [{name: a, outer-fecs: [%s]}]"), "{position: %d}"},
		"reflector/discriminators":     {underBFD("reflector: {discriminators: [%s]}"), "%d"},
		"reflector/source-addrs":       {underBFD("reflector: {discriminators: [1], source-addrs: [%s]}"), "'2001:db8::%x'"},
		"transit/downstream":           {onRouter("transit: [{label: 16, downstream: [%s]}]"), "{name: d%d}"},
		"reverse-path/segments":        {onRouter("ingress-session: [{name: a, reverse-path: [{preference: 1, segments: [%s]}]}]"), "'2001:db8::%x'"},
	}
	for _, s := range []*yangtree.Schema{network, schema.Router()} {
		s.EachConfigNode(func(at yangtree.Path, _ *yang.YangType, most int) {
			if most == 0 {
				return
			}
			name := at[len(at)-1].Name
			list, known := lists[at[len(at)-2].Name+"/"+name]
			if !known {
				t.Errorf("%s is not tried", at)
				return
			}
			for _, n := range []int{most, most + 1, 10 * most} {
				document, err := s.ParseFile("f", fmt.Appendf(nil, list[0], numbered(list[1], n)))
				if err == nil {
					err = yangtree.Validate(nil, document.Root)
				}
				if says(err, fmt.Sprintf("at most %d entries under %s", most, name)) != (n > most) {
					t.Errorf("%s: %d entries give %.300v", at, n, err)
				}
			}
		})
	}
}

func numbered(format string, n int) string {
	items := make([]string, n)
	for i := range items {
		items[i] = fmt.Sprintf(format, i+1)
	}
	return strings.Join(items, ", ")
}

func TestNestingIsLimitedInJSONAndYAML(t *testing.T) {
	for format, words := range map[string]string{`{"network": {}, "x-a": %s}`: "nested more than 64", "network: {}\nx-a: %s": "nested too deeply"} {
		for _, depth := range []int{64, 65, 640, 1 << 14} {
			text := fmt.Appendf(nil, format, strings.Repeat("[", depth-1)+"1"+strings.Repeat("]", depth-1))
			limittest.Within(t, 32*limittest.MiB, func() {
				if _, err := network.ParseFile("f", text); (err != nil) != (depth > 64) || err != nil && !says(err, words) && !says(err, "max depth") {
					t.Errorf("%q, %d deep: %v", format, depth, err)
				}
			})
		}
	}
}

// A long file earns its aliases more room, but not without end.
func TestAliasesCannotMultiplyALongFile(t *testing.T) {
	limittest.SkipUnderRace(t)
	text := "#" + strings.Repeat(" ", 2<<20) + "\nnetwork: {}\nx-0: &a0 [a]\n"
	for i := range 9 {
		text += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	limittest.Within(t, 352*limittest.MiB, func() {
		if _, err := network.ParseFile("f", []byte(text)); !says(err, "aliases expand too far") {
			t.Errorf("got %v", err)
		}
	})
}
