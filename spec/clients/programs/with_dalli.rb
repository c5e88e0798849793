# Usage: with_dalli.rb store|check HOST:PORT. Fails at the first surprise.
require "dalli"

def expect(found, wanted)
  raise "expected #{wanted.inspect[0, 100]}, got #{found.inspect[0, 100]}" unless found == wanted
end

phase, address = ARGV
cache = Dalli::Client.new(address, compress: false, socket_timeout: 20)
items = {
  "large" => (0..255).to_a.pack("C*") * 2000,
  "record" => { name: "Zoë", scores: (0..99).to_a },
  "list" => ["first"] * 50
}

if phase == "store"
  cache.multi { items.each { |key, value| cache.set(key, value) } }
  cache.set("small", "s" * 200, 0, raw: true)
  # Blanks after a number are ignored, and make it long enough for flash.
  cache.set("counter", "10".ljust(100), 0, raw: true)
else
  expect(cache.get_multi(*items.keys, "missing"), items)
  expect(cache.get("missing"), nil)
  expect(cache.add("record", "other"), false)
  expect(cache.touch("large", 100), true)
  cache.append("small", ">")
  expect(cache.get("small", raw: true), "#{"s" * 200}>")
  expect(cache.incr("counter", 5), 15)
  expect(cache.incr("visits", 1, 0, 7), 7)
  cache.cas("list") { |list| list + ["last"] }
  expect(cache.get("list"), items["list"] + ["last"])
  cache.delete("record")
  expect(cache.fetch("record") { "computed" }, "computed")
  expect(cache.version.values, ["1.6.45"])
  expect(cache.stats.values.first["cas_hits"], "1")
end
puts "done"
