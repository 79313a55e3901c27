// One cell of a square grid of roads, which cross at its centre. Opposite sides have matching vertices.
DefineConstant[ side = 10, size = 0.6, road_size = 0.3 ];

Point(1) = {0, 0, 0, size};
Point(2) = {side / 2, 0, 0, road_size};
Point(3) = {side, 0, 0, size};
Point(4) = {side, side / 2, 0, road_size};
Point(5) = {side, side, 0, size};
Point(6) = {side / 2, side, 0, road_size};
Point(7) = {0, side, 0, size};
Point(8) = {0, side / 2, 0, road_size};
Point(9) = {side / 2, side / 2, 0, road_size};
For corner In {1:8}
  Line(corner) = {corner, corner % 8 + 1};
EndFor
For arm In {1:4}
  Line(8 + arm) = {9, 2 * arm};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
Curve{9:12} In Surface{1};
Periodic Curve{3, 4} = {-8, -7} Translate{side, 0, 0};
Periodic Curve{5, 6} = {-2, -1} Translate{0, side, 0};

Physical Surface("land", 1) = {1};
Physical Curve("roads", 2) = {9:12};
