-- Returns the key to resume after, or '' at the end, followed by alternating keys and
-- records. It removes the expired records that it finds, so later pages need not skip them.
local from, to, wanted, budget = ARGV[3], ARGV[4], tonumber(ARGV[5]), ARGV[6]
local keys = redis.call('ZRANGEBYLEX', order, from, to, 'LIMIT', 0, budget)
local reply, removed = { #keys == tonumber(budget) and keys[#keys] or '' }, false
for _, key in ipairs(keys) do
  if has_expired(key) then
    remove(key)
    removed = true
  else
    reply[#reply + 1] = key
    reply[#reply + 1] = redis.call('HGET', values, key)
    wanted = wanted - 1
    if wanted == 0 then break end
  end
end
if removed then schedule() end
return reply
