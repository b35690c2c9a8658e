package clientctx

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestHome(t *testing.T) {
	for _, c := range []struct{ own, xdg, want string }{
		{"/own", "/xdg", "/own"},
		{"", "/xdg", "/xdg/pathpulse"},
		{"", "relative", "/user/.local/state/pathpulse"},
		{"", "", "/user/.local/state/pathpulse"},
	} {
		t.Setenv("HOME", "/user")
		t.Setenv("PATHPULSE_HOME", c.own)
		t.Setenv("XDG_STATE_HOME", c.xdg)
		if got, err := Home(); got != c.want || err != nil {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestSavedContextLastsUntilRemoved(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("PATHPULSE_HOME", filepath.Join(dir, "new"))
	if err := Save(Context{Server: "127.0.0.1:1", TLSDir: "admin"}); err != nil {
		t.Fatal(err)
	}
	want := Context{Server: "127.0.0.1:1", TLSDir: filepath.Join(dir, "admin")}
	if got, err := Load(); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	if err := errors.Join(Remove(), Remove()); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(); !errors.Is(err, ErrNone) {
		t.Errorf("after Remove: %v", err)
	}
}

func TestADamagedOrNewerContextIsRefusedAndLeftAlone(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATHPULSE_HOME", dir)
	name := filepath.Join(dir, "context.json")
	for _, text := range []string{"{", "{}", `{"format": 2, "server": "127.0.0.1:1"}`} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%q: %v", text, err)
		}
		err := Save(Context{Server: "127.0.0.1:2"})
		if left, _ := os.ReadFile(name); err == nil || string(left) != text {
			t.Errorf("%q was replaced by %q: %v", text, left, err)
		}
	}
}

func TestTheFirstFormatOpens(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATHPULSE_HOME", dir)
	// Every later release must read these. The second is as people write it.
	for _, text := range []string{`{"format": 1, "server": "192.0.2.100:9339", "tls-dir": "/noc"}`, `{"server": "192.0.2.100:9339", "tls-dir": "/noc"}`} {
		if err := os.WriteFile(filepath.Join(dir, "context.json"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Load(); err != nil || got != (Context{Server: "192.0.2.100:9339", TLSDir: "/noc"}) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}
