package mcptest

import "math/rand/v2"

// Dice makes the random choices of a seeded test.
type Dice struct{ *rand.Rand }

// OneIn is true once in n times.
func (d Dice) OneIn(n int) bool { return d.IntN(n) == 0 }

// PickOne returns one of choices.
func PickOne[T any](d Dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// Subset keeps each item once in oneIn times.
func (d Dice) Subset(of []string, oneIn int) (chosen []string) {
	for _, item := range of {
		if d.OneIn(oneIn) {
			chosen = append(chosen, item)
		}
	}
	return chosen
}
