package offload

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/cilium/ebpf/btf"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
)

func TestGoAndCAgreeOnTheLayout(t *testing.T) {
	types, err := btf.LoadSpecFromReader(bytes.NewReader(object))
	nstest.Must(t, err)
	for _, ours := range []reflect.Type{reflect.TypeFor[slot](), reflect.TypeFor[tally](), reflect.TypeFor[loss.Counts](), reflect.TypeFor[place](), reflect.TypeFor[frame.Shape](), reflect.TypeFor[page](), reflect.TypeFor[lane](), reflect.TypeFor[clock](), reflect.TypeFor[witness](), reflect.TypeFor[index]()} {
		var theirs *btf.Struct
		nstest.Must(t, types.TypeByName(strings.ToLower(ours.Name()), &theirs))
		if uintptr(theirs.Size) != ours.Size() || len(theirs.Members) != ours.NumField() {
			t.Fatalf("%v has %d fields in %d octets, and in C %d in %d", ours, ours.NumField(), ours.Size(), len(theirs.Members), theirs.Size)
		}
		for i, member := range theirs.Members {
			field, name := ours.Field(i), strings.ReplaceAll(member.Name, "_", "")
			if field.Offset != uintptr(member.Offset.Bytes()) || field.Name != "_" && !strings.EqualFold(field.Name, name) {
				t.Errorf("%v has %s at %d, and in C %s at %d", ours, field.Name, field.Offset, member.Name, member.Offset.Bytes())
			}
		}
	}
}
