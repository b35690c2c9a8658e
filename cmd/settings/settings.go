// Package settings gives the flags that a command line leaves out their values
// from the environment, or else from a YAML file.
package settings

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// FileFlag is the flag that names the file.
const FileFlag = "settings"

// Variable returns the name in the environment of a daemon's flag.
func Variable(daemon, flag string) string {
	return strings.ToUpper("pathpulse_" + daemon + "_" + strings.ReplaceAll(flag, "-", "_"))
}

// Load sets each of the flags that is not yet set, and marks it as changed. The
// flags must include FileFlag. An empty variable counts as absent.
func Load(daemon string, flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := Variable(daemon, flag.Name)
		if value := os.Getenv(name); value != "" {
			if fault := set(flag, value); fault != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, fault))
			}
		}
	})
	if file := flags.Lookup(FileFlag).Value.String(); file != "" {
		err = errors.Join(err, loadFile(file, flags))
	}
	return err
}

// expected says what a flag takes, where pflag's own error would name Go's parser.
var expected = map[string]string{
	"bool":     "use true or false",
	"int":      "use a whole number",
	"duration": "use a time with its unit, such as 500ms or 10s",
}

// set leaves a flag alone if a source of higher rank has set it.
func set(flag *pflag.Flag, value string) error {
	if flag.Changed {
		return nil
	}
	if err := flag.Value.Set(value); err != nil {
		if words, ok := expected[flag.Value.Type()]; ok {
			err = errors.New(words)
		}
		return fmt.Errorf("%q is not valid: %w", value, err)
	}
	flag.Changed = true
	return nil
}
