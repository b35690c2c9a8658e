package conformance

import (
	"regexp"
	"strings"
	"testing"
)

var scenarioName = regexp.MustCompile(`\bTestScenarios/([\w-]+)/([\w-]+)`)

func TestEveryScenarioThatTheManualNamesExists(t *testing.T) {
	for _, page := range manual() {
		for _, match := range scenarioName.FindAllStringSubmatch(read(t, page), -1) {
			file := "controller/internal/monitor/testdata/" + match[1] + ".txt"
			if !strings.Contains(read(t, file), "\n-- "+match[2]+" --\n") {
				t.Errorf("%s names %s, and %s has no such scenario", page, match[0], file)
			}
		}
	}
}
