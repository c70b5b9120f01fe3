package gsd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// fold removes the differences that nobody sees or means: case and runs of blanks.
func fold(name string) string {
	return strings.ToLower(strings.Join(strings.Fields(name), " "))
}

// uniqueKeys trims names and numbers their repeats, avoiding any name that
// itself ends in such a number.
func uniqueKeys(names []string) []string {
	keys := make([]string, len(names))
	taken := make(map[string]bool, len(names))
	for i, name := range names {
		keys[i] = tidy(name)
		taken[keys[i]] = true
	}
	counts := make(map[string]int, len(names))
	for i, name := range keys {
		if counts[name]++; counts[name] == 1 {
			continue
		}
		for taken[name+"#"+strconv.Itoa(counts[name])] {
			counts[name]++
		}
		keys[i] = name + "#" + strconv.Itoa(counts[name])
	}
	return keys
}

// find returns the index of the key that name selects. Keys that differ only in
// case or blanks must be spelt exactly.
func find(keys []string, name string) (int, error) {
	if i := slices.Index(keys, tidy(name)); i >= 0 {
		return i, nil
	}
	var matches []string
	folded, index := fold(name), 0
	for i, key := range keys {
		if fold(key) == folded {
			matches, index = append(matches, key), i
		}
	}
	switch {
	case len(matches) == 1:
		return index, nil
	case len(matches) > 1:
		return 0, fmt.Errorf("the name fits more than one; write exactly %s", quoteList(matches))
	case len(keys) == 0:
		return 0, errors.New("the GSD file offers none here; remove it")
	}
	return 0, fmt.Errorf("not in the GSD file; did you mean %s?", quoteList(nearest(keys, folded)))
}

// nearest ranks keys by the pairs of letters that they share with a folded name.
// Unlike an edit distance, this finds an order number within a long name.
func nearest(keys []string, folded string) []string {
	type candidate struct {
		key          string
		shared, size int
	}
	wanted := letterPairs(shorten(folded, maxText))
	ranked := make([]candidate, len(keys))
	for i, key := range keys {
		ranked[i] = candidate{key: key, size: len(key)}
		for pair := range letterPairs(fold(key)) {
			if wanted[pair] {
				ranked[i].shared++
			}
		}
	}
	slices.SortStableFunc(ranked, func(a, b candidate) int { return cmp.Or(b.shared-a.shared, a.size-b.size) })
	var best []string
	for _, c := range ranked[:min(len(ranked), 3)] {
		best = append(best, c.key)
	}
	return best
}

func letterPairs(s string) map[[2]rune]bool {
	pairs := map[[2]rune]bool{}
	previous := ' '
	for _, r := range s + " " {
		pairs[[2]rune{previous, r}] = true
		previous = r
	}
	return pairs
}

// quoteList gives the first few of some alternatives.
func quoteList(names []string) string {
	const shown = 6
	var quoted []string
	for _, name := range names[:min(len(names), shown)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > shown {
		quoted = append(quoted, fmt.Sprintf("one of %d more", len(names)-shown))
	}
	if last := len(quoted) - 1; last > 0 {
		return strings.Join(quoted[:last], ", ") + " or " + quoted[last]
	}
	return strings.Join(quoted, "")
}
