package arbiter

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func claim(role string, high, low uint64) *gnmi_ext.MasterArbitration {
	return &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: role}, ElectionId: &gnmi_ext.Uint128{High: high, Low: low}}
}

// expect opens the arbiter anew each time, as after a restart.
func expect(t *testing.T, dir string, c *gnmi_ext.MasterArbitration, want codes.Code, text string) {
	t.Helper()
	a, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	done, err := a.Admit("", c)
	if err == nil {
		done()
	}
	if st := status.Convert(err); st.Code() != want || !strings.Contains(st.Message(), text) {
		t.Errorf("%v: got %v, want %v", c, err, want)
	}
}

func TestTheHighestElectionIDOfEachRoleWinsAcrossRestarts(t *testing.T) {
	dir := t.TempDir()
	expect(t, dir, claim("a", 0, 7), codes.OK, "")
	expect(t, dir, claim("a", 0, 7), codes.OK, "")
	expect(t, dir, claim("a", 0, 6), codes.PermissionDenied, "6 has been deposed by 7")
	expect(t, dir, claim("", 0, 2), codes.OK, "")
	expect(t, dir, &gnmi_ext.MasterArbitration{ElectionId: &gnmi_ext.Uint128{Low: 1}}, codes.PermissionDenied, "by 2")
	expect(t, dir, claim("a", 1, 0), codes.OK, "")
	expect(t, dir, claim("a", 0, 8), codes.PermissionDenied, "by 18446744073709551616")
	expect(t, dir, &gnmi_ext.MasterArbitration{}, codes.InvalidArgument, "election_id")
}

func TestRolesAreBounded(t *testing.T) {
	dir := t.TempDir()
	for _, length := range []int{maxRoleLength + 1, 10 * maxRoleLength} {
		expect(t, dir, claim(strings.Repeat("x", length), 0, 1), codes.InvalidArgument, "may have 128")
	}
	for i := range maxRoles {
		expect(t, dir, claim(fmt.Sprint(i), 0, 1), codes.OK, "")
	}
	for i := maxRoles; i < 10*maxRoles; i++ {
		expect(t, dir, claim(fmt.Sprint(i), 0, 1), codes.ResourceExhausted, "16 roles")
	}
	expect(t, dir, claim("0", 0, 2), codes.OK, "")
}

func TestStoredElectionIDs(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "masters.json")
	write := func(text string) {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(`{"format":1,"roles":{"pathpulse-controller":{"high":"0","low":"3"}}}`) // Every later release must read this.
	expect(t, dir, claim("pathpulse-controller", 0, 2), codes.PermissionDenied, "by 3")
	for text, want := range map[string]string{`{"format":2,"roles":[]}`: "has format 2", `{"format":1,"ro`: "is damaged", `{}`: "is damaged"} {
		write(text)
		_, err := Open(dir)
		if after, _ := os.ReadFile(file); err == nil || !strings.Contains(err.Error(), file+" "+want) || string(after) != text {
			t.Errorf("%s: got %v", text, err)
		}
	}
}
