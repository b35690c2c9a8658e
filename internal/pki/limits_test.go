package pki_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/pki"
)

func TestAPasswordIsLimitedInLength(t *testing.T) {
	for _, n := range []int{7, 73, 720} {
		if _, err := pki.NewUser("noc", pki.Admin, nil, bytes.Repeat([]byte("x"), n)); err == nil || !strings.Contains(err.Error(), "8 to 72 octets") {
			t.Errorf("%d octets give %v", n, err)
		}
	}
}
