package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"

	"github.com/pathpulse/pathpulse/internal/text/duration"
)

// load returns the flags' values once a file with the text is loaded.
func load(t *testing.T, text string, args ...string) (map[string]string, error) {
	t.Chdir(t.TempDir())
	file := filepath.Join("etc", "s.yaml")
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.String(FileFlag, file, "")
	flags.String("name", "", "")
	flags.String("listen", "", "")
	flags.String("web", "default", "")
	flags.String("state-dir", "", "a `DIR`")
	flags.Bool("insecure", false, "")
	flags.Var(new(duration.Flag), "wait", "")
	for _, err := range []error{os.Mkdir("etc", 0o700), os.WriteFile(file, []byte(text), 0o600), flags.Parse(args)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	err := Load("agent", flags)
	values := map[string]string{}
	flags.VisitAll(func(f *pflag.Flag) { values[f.Name] = f.Value.String() })
	return values, err
}

func TestFlagsComeBeforeTheEnvironmentAndThatBeforeTheFile(t *testing.T) {
	t.Setenv("PATHPULSE_AGENT_NAME", "env")
	t.Setenv("PATHPULSE_AGENT_STATE_DIR", "env")
	t.Setenv("PATHPULSE_AGENT_LISTEN", "")
	t.Setenv("PATHPULSE_CONTROLLER_WEB", "env")
	got, err := load(t, "name: file\nstate-dir: /file\nlisten: file\ninsecure: true", "--name=flag", "--insecure=false")
	if err != nil || got["name"] != "flag" || got["state-dir"] != "env" || got["listen"] != "file" || got["web"] != "default" || got["insecure"] != "false" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestFilesAreReadAsPeopleSaveThem(t *testing.T) {
	const text = "# Zürich\r\nname: zürich\r\nlisten: :9339\r\n"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, bom).NewEncoder().String(text)
		return encoded
	}
	for _, saved := range []string{
		text, "\ufeff" + text, "---\n" + text + "---\n", `{"name": "zürich", "listen": ":9339"}`,
		utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.UseBOM),
	} {
		if got, err := load(t, saved); err != nil || got["name"] != "zürich" || got["listen"] != ":9339" {
			t.Errorf("%q: got %v, %v", saved, got, err)
		}
	}
}

func TestValues(t *testing.T) {
	for _, c := range []struct{ text, flag, want string }{
		{"", "web", "default"},
		{"# nothing\n", "web", "default"},
		{"web:", "web", "default"},
		{"web: off", "web", "off"},
		{"wait: 1.5 sec", "wait", "1.5s"},
		{"name: 007", "name", "007"},
		{"insecure: yes", "insecure", "true"},
		{"state-dir: state", "state-dir", "etc/state"},
		{"state-dir: /state", "state-dir", "/state"},
		{`state-dir: ""`, "state-dir", ""},
		{"listen: &a x\nweb: *a", "web", "x"},
	} {
		if got, err := load(t, c.text); err != nil || got[c.flag] != c.want {
			t.Errorf("%q: got %q, %v; want %q", c.text, got[c.flag], err, c.want)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"name: a\nstate_dir: b":    `"state_dir": there is no such setting; did you mean "state-dir"? (etc/s.yaml:2)`,
		"name: a\r\n\r\nname: b":   `"name": it is already set on line 1 (etc/s.yaml:3)`,
		"size: a\nwait: 5":         "(etc/s.yaml:1)\n" + `"wait": "5" is not valid: use a time with its unit, such as 500ms or 10s (etc/s.yaml:2)`,
		"settings: other.yaml":     "no such setting",
		"insecure: perhaps":        "use true or false (etc/s.yaml:1)",
		"name: [a, b]":             "one value",
		"name:\u00a0a\nweb: b":     "line 1 has a no-break space",
		"name=a":                   "etc/s.yaml: line 1: write each setting as NAME: VALUE",
		"name: a\nlisten: [::1]:1": "quote a value",
		"name: a\n---\nlisten: b":  "line 2: a second document",
		"name: a\nweb: z\xfcrich":  "save the file as UTF-8 (etc/s.yaml:2)",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
	t.Setenv("PATHPULSE_AGENT_INSECURE", "perhaps")
	if _, err := load(t, ""); err == nil || err.Error() != `PATHPULSE_AGENT_INSECURE: "perhaps" is not valid: use true or false` {
		t.Errorf("got %v", err)
	}
}
