// Package configfile finds and reads the files that one config is made of.
package configfile

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/text/textfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// maxSize matches the largest request that a server takes.
const maxSize = 64 << 20

// Extensions are those of the files that are taken from a folder.
var Extensions = []string{"yaml", "yml", "json"}

// Read reads the named files. A folder stands for the YAML and JSON files directly
// in it that are not hidden, and "-" for stdin.
func Read(names []string, stdin io.Reader) ([]yangtree.File, error) {
	var files []yangtree.File
	for _, given := range names {
		members, err := expand(given)
		if err != nil {
			return nil, err
		}
		for _, name := range members {
			file, err := read(name, stdin)
			if err != nil {
				return nil, err
			}
			files = append(files, file)
		}
	}
	return files, nil
}

func expand(name string) (members []string, err error) {
	if name == "-" || !isFolder(name) {
		return []string{name}, nil
	}
	entries, err := os.ReadDir(name)
	for _, entry := range entries {
		member := filepath.Join(name, entry.Name())
		if isConfig(entry.Name()) && !isFolder(member) {
			members = append(members, member)
		}
	}
	if err == nil && len(members) == 0 {
		err = fmt.Errorf("the folder %s has no .yaml, .yml or .json file", name)
	}
	return members, err
}

func isFolder(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}

func read(name string, stdin io.Reader) (yangtree.File, error) {
	if name == "-" {
		data, err := textfile.ReadRawFrom("stdin", stdin, maxSize)
		return yangtree.File{Name: "stdin", Data: data}, err
	}
	data, err := textfile.ReadRaw(name, maxSize)
	return yangtree.File{Name: name, Data: data}, err
}
