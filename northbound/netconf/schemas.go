package netconf

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/yang"
)

// firstRevision finds a module's latest revision, which it lists first.
var firstRevision = regexp.MustCompile(`(?m)^\s*revision\s+["']?(\d{4}-\d\d-\d\d)`)

// loadTexts reads our own modules, and the standard ones that dir has in the
// revision that the server implements.
func (l *library) loadTexts(dir string) error {
	operations, _ := fs.Sub(yang.NETCONFModules, "netconf") // The name is valid.
	sources := []fs.FS{yang.Modules, operations}
	if dir != "" {
		if _, err := os.ReadDir(dir); err != nil {
			return fmt.Errorf("YANG modules: %w", err)
		}
		sources = append(sources, os.DirFS(dir))
	}
	l.texts = make(map[string]string)
	for _, m := range slices.Concat(l.implemented, l.imported) {
		for _, source := range slices.Backward(sources) {
			for _, file := range []string{m.Name + ".yang", m.Name + "@" + m.Revision + ".yang"} {
				text, err := fs.ReadFile(source, file)
				if err != nil && !errors.Is(err, fs.ErrNotExist) {
					return fmt.Errorf("YANG modules in %s: %w", dir, err)
				}
				if match := firstRevision.FindSubmatch(text); match != nil && string(match[1]) == m.Revision {
					l.texts[m.Name] = string(text)
				}
			}
		}
	}
	return nil
}

// schemas lists the modules that get-schema can serve.
func (l *library) schemas() *xmltree.Element {
	all := xmltree.New("schemas")
	for _, m := range slices.Concat(l.implemented, l.imported) {
		if l.texts[m.Name] != "" {
			all.Add(xmltree.New("schema", xmltree.KeyLeaf("identifier", m.Name), xmltree.KeyLeaf("version", m.Revision),
				xmltree.KeyLeaf("format", "yang"), xmltree.Leaf("namespace", m.Namespace), xmltree.Leaf("location", "NETCONF")))
		}
	}
	return all
}

// getSchema implements <get-schema> (RFC 6022 §3.1).
func (s *session) getSchema(_ context.Context, request *xmltree.Element) ([]*xmltree.Element, error) {
	name, version, format := request.Child("identifier").Value(), request.Child("version").Value(), request.Child("format").Value()
	all := slices.Concat(s.library.implemented, s.library.imported)
	switch i := slices.IndexFunc(all, func(m yangtree.Module) bool { return m.Name == name }); {
	case name == "":
		return nil, missing(request, "identifier")
	case format != "" && format[strings.LastIndex(format, ":")+1:] != "yang":
		return nil, refuse("invalid-value", "format %.80q is not supported: use yang", format)
	case i < 0:
		return nil, refuse("invalid-value", "this server has no module %.80q", name)
	case version != "" && version != all[i].Revision:
		return nil, refuse("invalid-value", "this server has %s only in revision %s", name, all[i].Revision)
	case s.library.texts[name] == "":
		return nil, refuse("invalid-value", "%s@%s.yang is a standard module: put it in the directory of --yang-dir", name, all[i].Revision)
	}
	return []*xmltree.Element{xmltree.Leaf("data", s.library.texts[name]).In(monitoringSpace)}, nil
}
