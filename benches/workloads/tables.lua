-- Tables, closures and strings under Lua's collector, which calls realloc and free directly.
local kept, total = {}, 0
for i = 1, 150000 do
  local row = { id = i, name = "row" .. i, cells = {} }
  for j = 1, i % 9 do row.cells[j] = j * i end
  row.width = function() return #row.cells + #row.name end
  kept[i * 7919 % 20011] = row
  total = total + row.width()
end
print(total, kept[0].name)
