package web

import (
	"net/http"
	"regexp"
	"testing"
)

func TestFilesAreServedUnderThePolicy(t *testing.T) {
	s := start(t, Config{})
	files, err := loadFiles()
	check(t, err)
	outside := regexp.MustCompile(`https?://[^\s"]+`)
	for name := range files.content {
		a := s.get(name).is(http.StatusOK)
		if a.header.Get("Content-Type") == "" || a.header.Get("Content-Security-Policy") != policy {
			t.Errorf("%s has the headers %v", name, a.header)
		}
		for _, url := range outside.FindAllString(a.text(), -1) {
			if url != "http://www.w3.org/2000/svg" { // A name, which is not fetched.
				t.Errorf("%s refers to %s", name, url)
			}
		}
	}
	s.get("page/").is(http.StatusNotFound)
}
