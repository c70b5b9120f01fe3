package gsdml

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// fold removes the differences that nobody sees or means: case and runs of blanks.
func fold(name string) string { return strings.ToLower(tidy(name)) }

// assignKeys numbers the repeats of a name, avoiding any name that itself ends
// in such a number.
func assignKeys[T any](list []T, fields func(*T) (name string, key *string)) {
	taken := make(map[string]bool, len(list))
	for i := range list {
		name, _ := fields(&list[i])
		taken[name] = true
	}
	counts := make(map[string]int, len(list))
	for i := range list {
		name, key := fields(&list[i])
		*key = name
		for counts[name]++; counts[name] > 1; counts[name]++ {
			if *key = name + "#" + strconv.Itoa(counts[name]); !taken[*key] {
				break
			}
		}
	}
}

// label is what something can be chosen by.
type label struct{ key, id, name string }

// find returns the index of the label that input selects. The bare name comes
// last; it counts where the first of that name is not on offer.
func find(labels []label, input string) (int, error) {
	exact, folded := tidy(input), fold(input)
	for _, fits := range []func(label) bool{
		func(l label) bool { return l.key == exact },
		func(l label) bool { return l.id == exact && exact != "" },
		func(l label) bool { return strings.EqualFold(l.key, exact) },
		func(l label) bool { return strings.EqualFold(l.name, exact) },
		func(l label) bool { return strings.EqualFold(l.id, exact) && exact != "" },
	} {
		first := slices.IndexFunc(labels, fits)
		if first < 0 {
			continue
		}
		matches := []string{labels[first].key}
		for _, l := range labels[first+1:] {
			if fits(l) && l.key != labels[first].key {
				matches = append(matches, l.key)
			}
		}
		if len(matches) > 1 {
			return 0, fmt.Errorf("the name fits more than one; write exactly %s", quoteList(matches))
		}
		return first, nil
	}
	if len(labels) == 0 {
		return 0, errors.New("the GSDML file offers none here; remove it")
	}
	return 0, fmt.Errorf("the GSDML file does not offer it here; did you mean %s?", quoteList(nearest(labels, folded)))
}

// nearest ranks keys by the pairs of letters that they share with a folded name.
// Unlike an edit distance, this finds an order number within a long name.
func nearest(labels []label, folded string) []string {
	type candidate struct {
		key    string
		shared int
	}
	wanted := letterPairs(shorten(folded, maxText))
	ranked := make([]candidate, len(labels))
	for i, l := range labels {
		ranked[i].key = l.key
		for pair := range letterPairs(fold(l.key)) {
			if wanted[pair] {
				ranked[i].shared++
			}
		}
	}
	slices.SortStableFunc(ranked, func(a, b candidate) int { return cmp.Or(b.shared-a.shared, len(a.key)-len(b.key)) })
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

func quoteKeys(labels []label) string {
	keys := make([]string, len(labels))
	for i, l := range labels {
		keys[i] = l.key
	}
	return quoteList(keys)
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
