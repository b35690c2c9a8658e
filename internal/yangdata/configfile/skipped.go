package configfile

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Skipped returns the YAML and JSON files that Read passes over because they are in
// subfolders. Hidden folders, such as .git, are nobody's config.
func Skipped(names []string) (skipped []string) {
	named := func(file string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return samePath(name, file) || samePath(name, filepath.Dir(file)) })
	}
	for _, name := range names {
		entries, _ := os.ReadDir(name) // A file has none, and Read reports any other error.
		for _, entry := range entries {
			if folder := filepath.Join(name, entry.Name()); !isHidden(entry.Name()) && isFolder(folder) {
				skipped = append(skipped, slices.DeleteFunc(filesBeneath(folder), named)...)
			}
		}
	}
	slices.Sort(skipped)
	return slices.Compact(skipped)
}

func filesBeneath(folder string) (files []string) {
	_ = fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || name == ".":
		case entry.IsDir() && isHidden(entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && isConfig(entry.Name()):
			files = append(files, filepath.Join(folder, name))
		}
		return nil //nolint:nilerr // What cannot be read is not worth a remark.
	})
	return files
}

func samePath(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b
}

func isHidden(name string) bool { return strings.HasPrefix(name, ".") }

func isConfig(name string) bool {
	return !isHidden(name) && slices.Contains(Extensions, strings.ToLower(strings.TrimPrefix(filepath.Ext(name), ".")))
}
