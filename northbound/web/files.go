package web

import (
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"net/http"
	"path"
	"strings"
)

//go:embed page
var page embed.FS

// contentTypes stands in for the machine's own table, which may be wrong about
// scripts.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// files are those of the page.
type files struct {
	content map[string][]byte
	// digest tells a page that has been left open when to load itself again.
	digest string
}

func loadFiles() (*files, error) {
	entries, err := page.ReadDir("page")
	if err != nil {
		return nil, err
	}
	content, sum := make(map[string][]byte), sha256.New()
	for _, entry := range entries {
		data, err := page.ReadFile("page/" + entry.Name())
		if err != nil {
			return nil, err
		}
		content[entry.Name()] = data
		sum.Write(data)
	}
	return &files{content, hex.EncodeToString(sum.Sum(nil)[:8])}, nil
}

func (f *files) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), "index.html")
	data, ok := f.content[name]
	if !ok {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(data) // The browser has gone.
}
