// A window on the half-plane y > 0, with a road along y = 0.
DefineConstant[ width = 200, height = 50, size = 3, road_size = 1 ];

Point(1) = {-width / 2, 0, 0, road_size};
Point(2) = {width / 2, 0, 0, road_size};
Point(3) = {width / 2, height, 0, size};
Point(4) = {-width / 2, height, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("land", 1) = {1};
Physical Curve("roads", 2) = {1};
