package mpls_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func FuzzBlock(f *testing.F) {
	for _, text := range []string{"16000-23999", "16-16", "15-100", "200-100", "16-1048576", "16000", "-", "4294967296-4294967297"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		b, err := mpls.ParseBlock(text)
		if err != nil {
			return
		}
		again, err := mpls.ParseBlock(b.String())
		if err != nil || again != b || b.Size() == 0 || b.Size() > uint32(mpls.MaxLabel) || b.Contains(mpls.FirstOrdinary-1) || b.Contains(mpls.MaxLabel+1) {
			t.Errorf("%q is read as %v, and that as %v: %v", text, b, again, err)
		}
	})
}
