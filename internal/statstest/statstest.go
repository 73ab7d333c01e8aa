// Package statstest lets the tests of an exporter notice a new field of a Stats type.
package statstest

import (
	"fmt"
	"reflect"
	"time"
)

// Numbered returns an S in which each exported number, in nested structs too, has a value
// of its own, and each bool is true. It also returns those values by the fields' names,
// with a duration in seconds. It panics at a field of another kind.
func Numbered[S any]() (stats S, values map[string]float64) {
	values = map[string]float64{}
	number(reflect.ValueOf(&stats).Elem(), "", values)
	return stats, values
}

func number(v reflect.Value, prefix string, values map[string]float64) {
	for i := range v.NumField() {
		field, name, n := v.Field(i), prefix+v.Type().Field(i).Name, len(values)+1
		switch {
		case !field.CanSet():
		case field.Kind() == reflect.Struct:
			number(field, name+".", values)
		case field.Kind() == reflect.Bool:
			field.SetBool(true)
		case field.Type() == reflect.TypeFor[time.Duration]():
			field.SetInt(int64(n)*int64(time.Second) + int64(time.Second/2))
			values[name] = float64(n) + 0.5
		case field.CanInt() || field.CanUint():
			field.Set(reflect.ValueOf(n).Convert(field.Type()))
			values[name] = float64(n)
		default:
			panic(fmt.Sprintf("statstest: the field %s is a %v", name, field.Type()))
		}
	}
}
