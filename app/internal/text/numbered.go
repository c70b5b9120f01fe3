package text

import (
	"strconv"
	"strings"
)

// Numbered reads a name such as "u7": the prefix and a number from 1 to most, in its one plain spelling.
func Numbered(name, prefix string, most int) (int, bool) {
	n, _ := strconv.Atoi(strings.TrimPrefix(name, prefix))
	if n < 1 || n > most || name != prefix+strconv.Itoa(n) {
		return 0, false
	}
	return n, true
}
